//! Bounds one run of the validator, which has no bounds of its own. `counted` does the spending.

use std::cell::Cell;

/// Well within the 2 MiB of a thread, with room for the longest chain of schemas on one value.
const MAX_STACK_BYTES: usize = 768 << 10;

thread_local! {
    static STEPS_LEFT: Cell<usize> = const { Cell::new(0) };
    static ERRORS_LEFT: Cell<usize> = const { Cell::new(0) };
    static STACK_START: Cell<usize> = const { Cell::new(0) };
}

/// Once the budget is spent, every list and object seems empty. So `work` ends soon, but what it finds from then on
/// is wrong. Also returns whether the budget lasted.
pub fn within<T>(steps: usize, errors: usize, work: impl FnOnce() -> T) -> (T, bool) {
    STEPS_LEFT.set(steps);
    ERRORS_LEFT.set(errors);
    STACK_START.set(stack_position());
    (work(), STEPS_LEFT.get() > 0)
}

/// False once the budget is spent.
#[inline]
pub fn spend(steps: usize) -> bool {
    let is_too_deep = stack_position().abs_diff(STACK_START.get()) > MAX_STACK_BYTES;
    let left = if is_too_deep { 0 } else { STEPS_LEFT.get().saturating_sub(steps) };
    STEPS_LEFT.set(left);
    left > 0
}

pub fn spend_error() -> bool {
    let left = ERRORS_LEFT.get();
    ERRORS_LEFT.set(left.saturating_sub(1));
    spend(if left == 0 { usize::MAX } else { 1 })
}

#[inline]
fn stack_position() -> usize {
    let local = 0_u8;
    std::ptr::from_ref(&local).addr()
}
