//! Following a name as its addresses change.

use std::sync::{Arc, Weak};

use tokio::time::Instant;

use super::dns::{Absence, MIN_TTL, Source};
use super::report::LookupReport;
use super::{Addresses, BackendUrl};

/// Runs until the backend is gone.
pub async fn follow(addresses: Weak<Addresses>, backend_url: Arc<BackendUrl>, mut source: Box<dyn Source>) {
    let (mut absence, mut is_first) = (Absence::default(), true);
    let Some(mut report) = addresses.upgrade().map(|it| LookupReport::new(it.backend.clone(), backend_url.name()))
    else {
        return;
    };
    loop {
        let result = source.look_up().await;
        let Some(current) = addresses.upgrade() else { return };
        report.note(&result);
        let valid_for = match result {
            Ok(answer) => {
                absence.end();
                current.replace(&backend_url, &answer.found);
                answer.valid_for
            }
            Err(failure) => {
                if absence.note(&failure) {
                    source.forget();
                    current.replace(&backend_url, &[]);
                }
                MIN_TTL
            }
        };
        if std::mem::take(&mut is_first) {
            current.note_first_lookup();
        }
        drop(current);

        let due = Instant::now() + valid_for;
        while Instant::now() < due {
            tokio::time::sleep_until(due.min(Instant::now() + MIN_TTL)).await;
            match addresses.upgrade() {
                None => return,
                // An address that is out may have been replaced already.
                Some(current) if current.has_unfit(&backend_url) => break,
                Some(_) => {}
            }
        }
    }
}
