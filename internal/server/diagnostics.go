package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/pprof"
	"time"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc/health/grpc_health_v1"
)

// healthInterval is how far gRPC health can lag behind /readyz.
const healthInterval = 250 * time.Millisecond

func (s *server) ready() error {
	if s.stopping.Load() {
		return errors.New("stopping")
	}
	return s.graph.Ready()
}

func (s *server) reportHealth(ctx context.Context) {
	for {
		status := grpc_health_v1.HealthCheckResponse_SERVING
		if s.ready() != nil {
			status = grpc_health_v1.HealthCheckResponse_NOT_SERVING
		}
		s.health.SetServingStatus("", status)
		s.health.SetServingStatus(auth.Authorization_ServiceDesc.ServiceName, status)
		select {
		case <-time.After(healthInterval):
		case <-ctx.Done():
			return
		}
	}
}

func (s *server) diagnostics() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := s.ready(); err != nil {
			http.Error(w, "not ready: "+err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.enforcer.Observer.Registry, promhttp.HandlerOpts{}))
	if s.started.Diagnostics.Pprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return mux
}
