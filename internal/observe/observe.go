// Package observe reports decisions to operators: as log lines, metrics and spans.
// Nothing here ever makes a decision wait for a reader.
package observe

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
)

// A FrontEnd is a way in.
type FrontEnd uint8

// The front ends.
const (
	ExtAuthz FrontEnd = iota
	ForwardAuth
	Proxy
	ExtProc
	API
)

var frontEndNames = [...]string{"ext_authz", "forward_auth", "proxy", "ext_proc", "api"}

// An Outcome is one of pdp's four, or what became of a request before it got that far.
type Outcome uint8

// The outcomes that need no decision.
const (
	Public Outcome = Outcome(pdp.Permit) + 1 + iota
	NoRoute
	Unauthenticated
	BadRequest
	// Housekeeping is a message that its protocol lets through with a credential alone.
	Housekeeping
)

var outcomeNames = [...]string{
	pdp.Indeterminate: pdp.Indeterminate.String(), pdp.NotApplicable: pdp.NotApplicable.String(),
	pdp.Deny: pdp.Deny.String(), pdp.Permit: pdp.Permit.String(),
	Public: "public", NoRoute: "no-route", Unauthenticated: "unauthenticated", BadRequest: "bad-request", Housekeeping: "housekeeping",
}

func (o Outcome) String() string { return outcomeNames[o] }

// Passes reports whether the outcome lets a request through when it is enforced.
func (o Outcome) Passes() bool { return o == Outcome(pdp.Permit) || o == Public || o == Housekeeping }

// An Event is one answered request. It holds no token, query or body.
type Event struct {
	FrontEnd      FrontEnd
	Start         time.Time
	ID, RequestID string
	TraceParent   string
	// AnswerTo is set in the decision of check_answer, to the ID of the one that let the request through.
	AnswerTo string

	Method, Path            string
	Subject, Object, Action string
	// Checks is set if there are several. The first is Object and Action.
	Checks []Check

	Outcome    Outcome
	Principals []string
	DecidedBy  string
	CacheHit   bool
	Digest     string
	Err        error
	// Operation is the method of an MCP message, and its tool.
	Operation string
	// Narrowed is how many ids narrow has left, or nil.
	Narrowed *int

	Monitor, DryRun bool
}

// SetDecision copies a decision, and the error that came with it.
func (e *Event) SetDecision(d pdp.Decision, err error) {
	e.Outcome, e.Principals, e.DecidedBy, e.CacheHit, e.Err = Outcome(d.Outcome), d.Principals, d.DecidedBy, d.CacheHit, err
}

// An Observer is safe for concurrent use.
type Observer struct {
	// Registry holds the metrics. Others may add theirs.
	Registry *prometheus.Registry
	Answers  *Answers
	// Recent is for the console, and is nil without the API's listener.
	Recent *Recent

	metrics *decisionMetrics
	log     *decisionLog // nil when off
	tracer  *tracer      // nil when off
}

// New starts an observer. stdout takes the decision log, unless that has a file.
func New(ctx context.Context, s *settings.File, stdout io.Writer, log *slog.Logger) (*Observer, error) {
	o := &Observer{Registry: prometheus.NewRegistry()}
	o.metrics, o.Answers = newDecisionMetrics(o.Registry), newAnswers(o.Registry)
	if s.API != nil {
		o.Recent = &Recent{}
	}
	var err error
	if s.DecisionLog.Enabled {
		if o.log, err = openDecisionLog(s.DecisionLog.File, stdout, o.metrics.dropped, log); err != nil {
			return nil, err
		}
	}
	if s.Tracing != nil {
		if o.tracer, err = newTracer(ctx, s.Tracing, log); err != nil {
			return nil, errors.Join(err, o.Close(ctx))
		}
	}
	return o, nil
}

// Traces reports whether Event.TraceParent is worth finding.
func (o *Observer) Traces() bool { return o.tracer != nil }

// Record reports an event that has just ended.
func (o *Observer) Record(e *Event) {
	took := time.Since(e.Start)
	o.metrics.record(e, took)
	if o.Recent != nil {
		o.Recent.Record(e, took)
	}
	if o.log != nil {
		o.log.record(e, took)
	}
	if o.tracer != nil {
		o.tracer.record(e, took)
	}
}

// Close sends what is still buffered, until ctx ends.
func (o *Observer) Close(ctx context.Context) error {
	var errs []error
	if o.log != nil {
		errs = append(errs, o.log.close(ctx))
	}
	if o.tracer != nil {
		errs = append(errs, o.tracer.provider.Shutdown(ctx))
	}
	return errors.Join(errs...)
}
