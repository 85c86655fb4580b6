package server

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rppm/rppm/internal/engine/graph"
)

func (s *server) registerUnsettled(factory promauto.Factory) {
	gauge := func(name, help string, value func(*graph.View) float64) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return value(s.graph.System().Latest()) })
	}
	gauge("rppm_unsettled_requests", "Requests that still need a write after their answer, those in flight included.",
		func(view *graph.View) float64 { return float64(view.UnsettledCount) })
	gauge("rppm_unsettled_oldest_seconds", "The age of the oldest unsettled request.", func(view *graph.View) (age float64) {
		for _, u := range view.AllUnsettled() {
			age = max(age, time.Since(u.At).Seconds())
		}
		return age
	})
}
