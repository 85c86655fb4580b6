package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

type decision struct {
	Decision bool            `json:"decision"`
	Context  decisionContext `json:"context"`
}

type decisionContext struct {
	Outcome    string     `json:"outcome"`
	Principals []string   `json:"principals"`
	DecisionID string     `json:"decision_id,omitempty"`
	Error      *itemError `json:"error,omitempty"`
}

type itemError struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

func (s *server) evaluation(w http.ResponseWriter, r *http.Request) (any, error) {
	var q question
	if err := s.readAuthZEN(w, r, &q); err != nil {
		return nil, err
	}
	return s.evaluate(r, q, controls{})
}

// evaluate returns an error only for a malformed question. Any other failure is a decision of false.
func (s *server) evaluate(r *http.Request, q question, inherited controls) (decision, error) {
	c, err := inherited.and(q.Context)
	contextual, contextualErr := s.contextual(q.Context)
	if err := cmp.Or(q.Subject.check("subject"), q.Action.check(), q.Resource.check("resource"), err, contextualErr, mayRecord(r, c)); err != nil {
		return decision{}, err
	}
	event := observe.Event{
		FrontEnd: observe.API, RequestID: r.Header.Get("X-Request-ID"), TraceParent: r.Header.Get("Traceparent"),
		Subject: q.Subject.name(), Object: q.Resource.name(), Action: q.Action.Name, DryRun: c.dryRun,
	}
	s.enforcer.Answer(r.Context(), &event, func(ctx context.Context, state *pep.State) error {
		if err := s.await(ctx, c); err != nil {
			return err
		}
		d, err := s.enforcer.Engine.Decide(ctx, pdp.Request{
			Subject: event.Subject, Object: event.Object, Action: event.Action, Contextual: contextual, Params: q.Context,
			DryRun: c.dryRun, Policy: state.Policy, PostCheck: state.Rego.PostCheck(q.regoInput(), nil),
		})
		// No rule can apply to a type that the model lacks, or to what is not spelt as an id or an action.
		event.SetDecision(d, err)
		if errors.Is(err, pip.ErrInvalid) {
			event.Outcome, err = observe.Outcome(pdp.NotApplicable), nil
		}
		return err
	})
	reply := decision{event.Outcome.Passes(), decisionContext{event.Outcome.String(), append([]string{}, event.Principals...), event.ID, nil}}
	if event.Err != nil {
		reply.Context.Error = &itemError{statusOf(event.Err), event.Err.Error()}
	}
	return reply, nil
}

// stopsAt says, for each semantic, which decision ends a batch.
var stopsAt = map[string]func(permitted bool) bool{
	"execute_all":            func(bool) bool { return false },
	"deny_on_first_deny":     func(permitted bool) bool { return !permitted },
	"permit_on_first_permit": func(permitted bool) bool { return permitted },
}

func (s *server) evaluations(w http.ResponseWriter, r *http.Request) (any, error) {
	var batch struct {
		question
		Evaluations []json.RawMessage `json:"evaluations"`
		Options     struct {
			Semantic string `json:"evaluations_semantic"`
		} `json:"options"`
	}
	if err := s.readAuthZEN(w, r, &batch); err != nil {
		return nil, err
	}
	stops, known := stopsAt[cmp.Or(batch.Options.Semantic, "execute_all")]
	inherited, err := controls{}.and(batch.Context)
	switch {
	case err != nil:
		return nil, err
	case !known:
		return nil, badRequest("options.evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit")
	case len(batch.Evaluations) > maxBatch:
		return nil, statusError{http.StatusRequestEntityTooLarge, fmt.Sprintf("the batch has %d evaluations; the limit is %d", len(batch.Evaluations), maxBatch)}
	case len(batch.Evaluations) == 0:
		return s.evaluate(r, batch.question, inherited)
	}
	// In order, and one at a time: each may record history that the next depends on.
	var replies []decision
	for _, item := range batch.Evaluations {
		var reply decision
		q, err := batchItem(item, batch.question)
		if err == nil {
			reply, err = s.evaluate(r, q, inherited)
		}
		if err != nil {
			reply.Context = decisionContext{Outcome: pdp.Indeterminate.String(), Principals: []string{}, Error: &itemError{statusOf(err), err.Error()}}
		}
		replies = append(replies, reply)
		if stops(reply.Decision) {
			break
		}
	}
	return map[string]any{"evaluations": replies}, nil
}
