package server

import (
	"github.com/prometheus/client_golang/prometheus"
)

// sourceMetrics are read at each scrape, as a reload can change which sources and tables there are.
type sourceMetrics func() []*runningSource

// Describe gives nothing, which tells Prometheus that the series vary.
func (sourceMetrics) Describe(chan<- *prometheus.Desc) {}

func (running sourceMetrics) Collect(to chan<- prometheus.Metric) {
	for _, source := range running() {
		labels := prometheus.Labels{"source": source.name}
		send := func(kind prometheus.ValueType, name, help string, value float64) {
			desc := prometheus.NewDesc("rppm_source_"+name, help, nil, labels)
			if metric, err := prometheus.NewConstMetric(desc, kind, value); err != nil {
				to <- prometheus.NewInvalidMetric(desc, err)
			} else {
				to <- metric
			}
		}
		const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
		tables, stats := source.stats()
		send(gauge, "ready", "1 while decisions may rest on the source.", flag(source.Trusted() == nil))
		send(gauge, "live", "1 while changes come through a replication slot.", flag(stats.Streaming))
		send(gauge, "lag_seconds", "Time since the graph last provably held all that was committed.", stats.Lag.Seconds())
		send(counter, "readings_total", "Times that all the tables were read.", float64(stats.Readings))
		send(counter, "commits_total", "Transactions that came through the slot.", float64(stats.Commits))
		send(counter, "failures_total", "Attempts to read that failed.", float64(stats.Failures))
		send(counter, "waits_total", "Times that a request waited for the database.", float64(stats.Waits))
		send(counter, "flushes_total", "Empty messages written to the database's log, to end a wait.", float64(stats.Flushes))
		if source.hub != nil {
			connected, dropped := source.hub.Receivers()
			send(gauge, "receivers", "Sidecars that take the source from this one.", float64(connected))
			send(counter, "receivers_dropped_total", "Receivers that were cut off for being slow or silent.", float64(dropped))
		}
		for i, counts := range stats.Tables {
			labels = prometheus.Labels{"source": source.name, "table": tables[i]}
			send(gauge, "rows", "Rows held.", float64(counts.Rows))
			send(gauge, "edges", "Distinct edges that the rows make.", float64(counts.Edges))
			send(gauge, "misfits", "Rows with an edge that does not fit the model, or an expiry that cannot be read.", float64(counts.Misfits))
		}
	}
}
