package observe

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// decisionMetrics are looked up ahead of time. No label value comes from a request.
type decisionMetrics struct {
	outcomes   [len(frontEndNames)][len(outcomeNames)]prometheus.Counter
	durations  [len(frontEndNames)]prometheus.Observer
	unenforced prometheus.Counter
	dropped    prometheus.Counter
}

func newDecisionMetrics(registry *prometheus.Registry) *decisionMetrics {
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	outcomes := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "rppm_decisions_total", Help: "Requests answered, by their real outcome.",
	}, []string{"front_end", "outcome"})
	durations := factory.NewHistogramVec(prometheus.HistogramOpts{
		Name: "rppm_decision_duration_seconds", Help: "Time from a parsed request to its answer.",
		Buckets: prometheus.ExponentialBuckets(5e-6, 3, 13),
	}, []string{"front_end"})
	m := &decisionMetrics{
		unenforced: factory.NewCounter(prometheus.CounterOpts{Name: "rppm_monitor_let_through_total", Help: "Requests that only monitor mode let through."}),
		dropped:    factory.NewCounter(prometheus.CounterOpts{Name: "rppm_decision_log_dropped_total", Help: "Decision log lines lost to a slow or failed reader."}),
	}
	for i, frontEnd := range frontEndNames {
		m.durations[i] = durations.WithLabelValues(frontEnd)
		for j, outcome := range outcomeNames {
			m.outcomes[i][j] = outcomes.WithLabelValues(frontEnd, outcome)
		}
	}
	return m
}

func (m *decisionMetrics) record(e *Event, took time.Duration) {
	m.outcomes[e.FrontEnd][e.Outcome].Inc()
	m.durations[e.FrontEnd].Observe(took.Seconds())
	if e.Monitor && !e.Outcome.Passes() {
		m.unenforced.Inc()
	}
}
