! Times AUTO's solve alone. The clock stops at each finished point, and starts again when the equations are next
! evaluated, so neither starting the process nor writing files is counted.
module solve_clock
  implicit none
  logical :: paused = .false., running = .false.
  integer(8) :: started, total = 0, rate
contains
  subroutine resume()
    paused = .false.
    running = .true.
    call system_clock(started)
  end subroutine
end module

subroutine pvls(ndim, u, par)
  use solve_clock
  implicit none
  integer :: ndim
  double precision :: u(*), par(*)
  integer(8) :: now
  call system_clock(now, rate)
  if (running) then
    total = total + now - started
    write (*, *) "seconds", dble(total) / dble(rate)
  end if
  running = .false.
  paused = .true.
end subroutine

subroutine icnd
end subroutine

subroutine fopt
end subroutine
