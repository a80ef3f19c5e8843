"""The steady ripple of a buck converter. Draws buck_converter.png."""

import matplotlib.pyplot as plt
import numpy as np

import fbifast as fb

response = fb.periodic_response(**fb.examples.buck_converter(duty=0.3))
t = np.linspace(0, 2 * response.period, 1000, endpoint=False)
current, voltage = response(t).T
assert np.isclose(voltage.mean(), 0.3 * 12)
print(response)

figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
upper.plot(1e6 * t, current)
upper.set(ylabel="i (A)")
lower.plot(1e6 * t, voltage)
lower.set(xlabel="t (µs)", ylabel="v (V)")
figure.savefig("buck_converter.png", dpi=80)
