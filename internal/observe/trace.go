package observe

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
)

type tracer struct {
	provider *sdk.TracerProvider
	tracer   trace.Tracer
}

func newTracer(ctx context.Context, s *settings.Tracing, log *slog.Logger) (*tracer, error) {
	exporter, err := otlptracegrpc.New(ctx, otlptracegrpc.WithEndpointURL(s.Endpoint))
	if err != nil {
		return nil, fmt.Errorf("tracing: %w", err)
	}
	// OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES come last, and so override.
	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "rppm-sidecar")), resource.WithFromEnv())
	if err != nil {
		return nil, fmt.Errorf("tracing: %w", err)
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("cannot send spans", "error", err) }))
	provider := sdk.NewTracerProvider(
		sdk.WithBatcher(exporter), sdk.WithResource(service), sdk.WithSampler(sdk.ParentBased(sdk.TraceIDRatioBased(s.SampleRatio))))
	return &tracer{provider, provider.Tracer("github.com/rppm/rppm")}, nil
}

// record makes the span after the fact, as a decision has no spans within it.
func (t *tracer) record(e *Event, took time.Duration) {
	parent := propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": e.TraceParent})
	_, span := t.tracer.Start(parent, "rppm.decide", trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(e.Start))
	if span.IsRecording() {
		span.SetAttributes(
			attribute.String("rppm.decision_id", e.ID), attribute.String("rppm.front_end", frontEndNames[e.FrontEnd]),
			attribute.String("rppm.outcome", e.Outcome.String()), attribute.StringSlice("rppm.principals", e.Principals),
			attribute.String("rppm.decided_by", e.DecidedBy), attribute.Bool("rppm.cache_hit", e.CacheHit))
		if e.Outcome == Outcome(pdp.Indeterminate) {
			span.SetStatus(codes.Error, "indeterminate")
		}
	}
	span.End(trace.WithTimestamp(e.Start.Add(took)))
}
