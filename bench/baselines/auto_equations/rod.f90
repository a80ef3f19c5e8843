! The rod, driven by A cos(t). u holds its states and then t, since AUTO's equations are autonomous. par = (A).
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  use solve_clock
  implicit none
  integer :: ndim, icp(*), ijac, n, i
  double precision :: u(ndim), par(*), f(ndim), dfdu(ndim, ndim), dfdp(ndim, *), z(0:ndim), d
  double precision, parameter :: turn = 8 * atan(1d0)
  if (paused) call resume()
  n = ndim - 1
  d = turn * ndim**2 / 10d0
  z = [par(1) * cos(u(ndim)), u(1:n), 0d0]
  f = [d * (z(0:n - 1) - 2 * z(1:n) + z(2:ndim)) - turn * (z(1:n) + z(1:n)**3), turn]
  if (ijac == 0) return
  dfdu = 0
  do i = 1, n
    dfdu(i, i) = -2 * d - turn * (1 + 3 * z(i)**2)
    if (i > 1) dfdu(i, i - 1) = d
    if (i < n) dfdu(i, i + 1) = d
  end do
  dfdu(1, ndim) = -d * par(1) * sin(u(ndim))
  if (ijac == 1) return
  dfdp(:, 1) = 0
  dfdp(1, 1) = d * cos(u(ndim))
end subroutine

subroutine stpnt(ndim, u, par, t)
  implicit none
  integer :: ndim
  double precision :: u(ndim), par(*), t
  par(1) = 0
  u = 0
  u(ndim) = 8 * atan(1d0) * t
end subroutine

subroutine bcnd(ndim, par, icp, nbc, u0, u1, fb, ijac, dbc)
  implicit none
  integer :: ndim, icp(*), nbc, ijac, i
  double precision :: par(*), u0(ndim), u1(ndim), fb(nbc), dbc(nbc, *)
  fb = [u0(1:ndim - 1) - u1(1:ndim - 1), u0(ndim)]
  if (ijac == 0) return
  dbc(:, 1:2 * ndim) = 0
  do i = 1, ndim
    dbc(i, i) = 1
    if (i < ndim) dbc(i, ndim + i) = -1
  end do
  if (ijac == 2) dbc(:, 2 * ndim + 1) = 0
end subroutine
