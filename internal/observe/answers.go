package observe

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// A Result is what became of a request that needed a write after its answer.
type Result uint8

// The results.
const (
	Applied Result = iota
	Withdrawn
	Unchanged
	Unsettled
)

var resultNames = [...]string{"applied", "withdrawn", "unchanged", "unsettled"}

func (r Result) String() string { return resultNames[r] }

// Answers count what the backends' answers led to.
type Answers struct {
	results [len(resultNames)]prometheus.Counter
	// Kept, Removed and Unreadable count the items of filtered lists. The last have no usable id, and are dropped too.
	Kept, Removed, Unreadable prometheus.Counter
	// Unfiltered counts the answers that could not be filtered.
	Unfiltered prometheus.Counter
	// Unnarrowed counts the requests that could not be narrowed.
	Unnarrowed prometheus.Counter
}

func newAnswers(registry *prometheus.Registry) *Answers {
	factory := promauto.With(registry)
	results := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "rppm_answers_total",
		Help: "Requests that needed a write after their answer, by result.",
	}, []string{"result"})
	items := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "rppm_filter_items_total",
		Help: "Items of filtered lists. In monitor mode, none is really removed.",
	}, []string{"result"})
	a := &Answers{
		Kept: items.WithLabelValues("kept"), Removed: items.WithLabelValues("removed"), Unreadable: items.WithLabelValues("unreadable"),
		Unfiltered: factory.NewCounter(prometheus.CounterOpts{Name: "rppm_filter_failures_total", Help: "Answers that could not be filtered."}),
		Unnarrowed: factory.NewCounter(prometheus.CounterOpts{
			Name: "rppm_narrow_failures_total", Help: "Requests that could not be narrowed.",
		}),
	}
	for i, name := range resultNames {
		a.results[i] = results.WithLabelValues(name)
	}
	return a
}

// Count adds one request.
func (a *Answers) Count(result Result) { a.results[result].Inc() }

// WatchBufferedBytes publishes how much of their budget the buffered bodies use.
func (o *Observer) WatchBufferedBytes(used func() int64) {
	options := prometheus.GaugeOpts{Name: "rppm_buffered_body_bytes", Help: "Memory that the buffered bodies of requests and answers take."}
	promauto.With(o.Registry).NewGaugeFunc(options, func() float64 { return float64(used()) })
}
