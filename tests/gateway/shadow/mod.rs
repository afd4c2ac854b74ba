//! Live requests, decided under a candidate route file too.
