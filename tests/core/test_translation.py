"""The source of each build of the core."""

from fbifast.core.translation import variant_source

TRANSLATED = """\
static int __pyx_pw_4Mesh_1__init__(PyObject *self); /*proto*/
static int __pyx_pw_4Mesh_1__init__(PyObject *self) {
static PyObject *__pyx_pw_7Stepper_3step(PyObject *self,
#if CYTHON_METH_FASTCALL
PyObject *const *args
#else
PyObject *args
#endif
) {
static PyObject *__pyx_pf_7Stepper_2step(PyObject *self) {
static PyObject *__pyx_pf_5Atlas_2evaluate(PyObject *self) {
static void __pyx_f_4Band_solve(void *self) {
  "fbifast.core._generic.""Atlas", /*tp_name*/
"""


def test_only_definitions_of_glue_are_marked():
    lines = variant_source(TRANSLATED, "_avx2").splitlines()
    marks = [line.split()[1] for line in lines if line.startswith("static")]
    assert marks == ["int", "FBI_COLD", "FBI_COLD", "FBI_TEPID", "PyObject", "void"]


def test_the_module_and_its_types_take_the_name_of_the_variant():
    source = variant_source(TRANSLATED, "_avx2")
    assert "#define PyInit__generic PyInit__avx2\n" in source
    assert '"fbifast.core._avx2.""Atlas"' in source
