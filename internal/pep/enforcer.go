// Package pep is the policy enforcement point that every front end shares. It has
// packages identity and route turn a request into a subject, an object and an action,
// asks for a decision, and says what the client and the backend should see.
package pep

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/rego"
)

// State is all of one configuration that a request can depend on. Its exported fields never change.
type State struct {
	Routes   *route.Table
	Subjects *identity.Sources
	Policy   *pdp.Policy
	Rego     *rego.Check // nil if there is none
	Denials  Denials
	// Trusted are each front end's trusted_proxies.
	Trusted map[observe.FrontEnd]inbound.Networks
	Monitor bool
	Timeout time.Duration
	Digest  string

	// warned has the faults of this configuration that have been logged. It goes with the configuration.
	warned sync.Map
}

// firstWarning reports whether a fault of the configuration is met for the first time.
func (s *State) firstWarning(fault string) bool {
	_, warned := s.warned.LoadOrStore(fault, true)
	return !warned
}

// A Graph is what an enforcer needs of the engine's graph, beside decisions.
type Graph interface {
	settle.Settler
	// CatchUp waits for the live sources, or for all, to pass on what they had committed when the request in ctx arrived.
	CatchUp(ctx context.Context, all bool) error
}

// An Enforcer is safe for concurrent use.
type Enforcer struct {
	Engine   *pdp.Engine
	Observer *observe.Observer
	// Bodies is the budget that every front end's buffered bodies share.
	Bodies inbound.Budget
	graph  Graph
	log    *slog.Logger

	state     atomic.Pointer[State]
	replacing sync.RWMutex // held while the engine may have a newer policy than state
	warned    sync.Map     // the keys of Rego results that have been warned of
	awaited   sync.Map     // the ids of unsettled requests whose clients are waiting for the answer
}

// NewEnforcer takes an engine that has state's policy in force.
func NewEnforcer(engine *pdp.Engine, graph Graph, state *State, observer *observe.Observer, log *slog.Logger) *Enforcer {
	e := &Enforcer{Engine: engine, Observer: observer, graph: graph, log: log}
	e.state.Store(state)
	observer.WatchBufferedBytes(e.Bodies.Used)
	return e
}

// State returns the configuration in force.
func (e *Enforcer) State() *State { return e.state.Load() }

// Replace puts next in force if reload, which gives the engine next's policy, succeeds.
func (e *Enforcer) Replace(next *State, reload func() error) error {
	e.replacing.Lock()
	defer e.replacing.Unlock()
	err := reload()
	if err == nil {
		e.state.Store(next)
	}
	return err
}

// WithState calls do, which must pin its requests to the state's policy, and calls
// it again with the new state if a reload came between. So no request sees a mix.
func (e *Enforcer) WithState(do func(*State) error) error {
	state := e.State()
	for {
		err := do(state)
		if !errors.Is(err, pdp.ErrSuperseded) {
			return err
		}
		// The engine has the new policy before the enforcer has its state, so wait for the reload to end.
		e.replacing.RLock()
		next := e.State()
		e.replacing.RUnlock()
		if next == state {
			return err
		}
		state = next
	}
}

// Answer fills in event by way of decide, within the time limit, and reports it.
// An error from decide, or a panic in it, can only end in a denial.
func (e *Enforcer) Answer(ctx context.Context, event *observe.Event, decide func(context.Context, *State) error) {
	event.Start = time.Now()
	event.ID = newDecisionID()
	limit := event.Start.Add(e.State().Timeout)
	if deadline, set := ctx.Deadline(); !set || deadline.After(limit) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, limit)
		defer cancel()
	}
	defer e.Observer.Record(event)
	defer func() {
		if cause := recover(); cause != nil {
			event.SetDecision(pdp.Decision{}, errors.New("internal error"))
			e.log.Error("a request panicked", "decision_id", event.ID, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
	}()
	blank := *event
	err := e.WithState(func(state *State) error {
		*event = blank
		event.Digest = state.Digest
		return decide(ctx, state)
	})
	if err == nil {
		return
	}
	event.SetDecision(pdp.Decision{}, err)
	switch {
	case errors.Is(err, inbound.ErrRefused), errors.Is(err, rego.ErrUndecodable):
		event.Outcome = observe.BadRequest
	case errors.Is(err, identity.ErrNoCredential), errors.Is(err, identity.ErrBadCredential):
		event.Outcome = observe.Unauthenticated
	}
}

func newDecisionID() string {
	var random [16]byte
	var text [32]byte
	binary.BigEndian.PutUint64(random[:], rand.Uint64())
	binary.BigEndian.PutUint64(random[8:], rand.Uint64())
	hex.Encode(text[:], random[:])
	return string(text[:])
}
