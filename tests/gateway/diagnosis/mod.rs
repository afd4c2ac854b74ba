//! Finding out what is wrong: kept refusals, the status and the console.
