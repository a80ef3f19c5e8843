! The pendulum's zero dynamics on one orbit of the Duffing oscillator. u = (z1, z2, w1 / A, w2 / A), and par = (A, T).
! Scaling w by the amplitude keeps the period T determined at A = 0.
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  use solve_clock
  implicit none
  integer :: ndim, icp(*), ijac
  double precision :: u(ndim), par(*), f(ndim), dfdu(ndim, ndim), dfdp(ndim, *), a, t, s, c, w, g(4), by_w(2)
  if (paused) call resume()
  a = par(1); t = par(2); s = sin(u(1)); c = cos(u(1)); w = a * u(4)
  g = [u(2) - 3 * w * c, s * (30 - 3 * u(2) * w + 9 * w * w * c), u(4), -u(3) - a * a * u(3)**3 / 4]
  f = t * g
  if (ijac == 0) return
  by_w = t * [-3 * c, s * (18 * w * c - 3 * u(2))]
  dfdu = 0
  dfdu(1:2, 1) = t * [3 * w * s, c * (30 - 3 * u(2) * w) + 9 * w * w * (c * c - s * s)]
  dfdu(1:2, 2) = t * [1d0, -3 * w * s]
  dfdu(1:2, 4) = a * by_w
  dfdu(3, 4) = t
  dfdu(4, 3) = -t * (1 + 0.75d0 * (a * u(3))**2)
  if (ijac == 1) return
  dfdp(:, 1) = [u(4) * by_w, 0d0, -t * a * u(3)**3 / 2]
  dfdp(:, 2) = g
end subroutine

subroutine stpnt(ndim, u, par, t)
  implicit none
  integer :: ndim
  double precision :: u(ndim), par(*), t
  par(1:2) = [0d0, 8 * atan(1d0)]
  u = [0d0, 0d0, cos(par(2) * t), -sin(par(2) * t)]
end subroutine

subroutine bcnd(ndim, par, icp, nbc, u0, u1, fb, ijac, dbc)
  implicit none
  integer :: ndim, icp(*), nbc, ijac
  double precision :: par(*), u0(ndim), u1(ndim), fb(nbc), dbc(nbc, *)
  fb = [u0(1:2) - u1(1:2), u0(3) - 1, u0(4), u1(4)]
  if (ijac == 0) return
  dbc(:, 1:2 * ndim) = 0
  dbc(1, 1) = 1; dbc(2, 2) = 1; dbc(3, 3) = 1; dbc(4, 4) = 1
  dbc(1, 5) = -1; dbc(2, 6) = -1; dbc(5, 8) = 1
  if (ijac == 2) dbc(:, 9:10) = 0
end subroutine
