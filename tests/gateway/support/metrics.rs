//! Reading Prometheus's text format.

/// One scrape.
pub struct Metrics(pub String);

impl Metrics {
    /// The sample lines of exactly this name.
    pub fn series(&self, name: &str) -> Vec<&str> {
        let named = |line: &&str| line.strip_prefix(name).is_some_and(|rest| rest.starts_with(['{', ' ']));
        self.0.lines().filter(named).collect()
    }

    /// The sum of the series of `name` that have all of `labels`; 0 if there is none.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let has = |line: &str, (label, value): &(&str, &str)| {
            ['{', ','].iter().any(|before| line.contains(&format!("{before}{label}=\"{value}\"")))
        };
        self.series(name)
            .into_iter()
            .filter(|line| labels.iter().all(|label| has(line, label)))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }
}
