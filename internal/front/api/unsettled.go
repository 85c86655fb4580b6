package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/pip"
)

// The bodies of the routes for unsettled requests, which the command line shares.
type (
	// Unsettled is one entry.
	Unsettled struct {
		ID      string    `json:"decision_id"`
		Subject string    `json:"subject"`
		Object  string    `json:"object"`
		Action  string    `json:"action"`
		At      time.Time `json:"at"`
	}
	// UnsettledList is the reply of GET /v1/unsettled.
	UnsettledList struct {
		Unsettled []Unsettled `json:"unsettled"`
		// More counts the younger entries that were left out.
		More int `json:"more,omitempty"`
	}
	// Settle is the body of POST /v1/unsettled/{decision_id}.
	Settle struct {
		Succeeded *bool `json:"succeeded"`
	}
	// Settled is its reply, and that of DELETE.
	Settled struct {
		Withdrawn bool `json:"withdrawn"`
	}
)

const catchUpPatience = 2 * time.Second

func entryOf(u *settle.Unsettled) Unsettled {
	return Unsettled{ID: u.ID, Subject: u.Subject, Object: u.Object, Action: u.Action, At: u.At}
}

func (s *server) listUnsettled(_ http.ResponseWriter, r *http.Request) (any, error) {
	// While the store is away, which is when entries pile up, the list is as memory has it.
	ctx, cancel := context.WithTimeout(r.Context(), catchUpPatience)
	defer cancel()
	view, _ := s.graph.System().Current(ctx)
	list := []Unsettled{}
	for _, u := range view.AllUnsettled() {
		list = append(list, entryOf(u))
	}
	slices.SortFunc(list, func(a, b Unsettled) int { return cmp.Or(a.At.Compare(b.At), strings.Compare(a.ID, b.ID)) })
	size := min(len(list), maxPage)
	return UnsettledList{list[:size], len(list) - size}, nil
}

func (s *server) showUnsettled(_ http.ResponseWriter, r *http.Request) (any, error) {
	u, err := s.graph.System().FindUnsettled(r.Context(), r.PathValue("decision_id"))
	if err != nil {
		return nil, settlingError(err)
	}
	plan, err := pep.ReadPlan(u)
	return struct {
		Unsettled
		pep.Plan
	}{entryOf(u), plan}, settlingError(err)
}

func (s *server) settle(w http.ResponseWriter, r *http.Request) (any, error) {
	var body Settle
	if err := s.readJSON(w, r, &body, true); err != nil {
		return nil, err
	}
	switch {
	case body.Succeeded == nil:
		return nil, badRequest("say whether the backend did what was asked: succeeded is true or false")
	case *body.Succeeded:
		return s.endUnsettled(r, pep.Succeeded, "succeeded")
	}
	return s.endUnsettled(r, pep.Rejected, "failed")
}

func (s *server) dropUnsettled(_ http.ResponseWriter, r *http.Request) (any, error) {
	return s.endUnsettled(r, pep.Dropped, "dropped")
}

func (s *server) endUnsettled(r *http.Request, ending pep.Ending, word string) (any, error) {
	id := r.PathValue("decision_id")
	withdrawn, err := s.enforcer.Settle(r.Context(), id, ending)
	if err == nil {
		s.log.Info("an unsettled request was ended by hand", "decision_id", id, "as", word, "withdrawn", withdrawn)
	}
	return Settled{withdrawn}, settlingError(err)
}

func settlingError(err error) error {
	switch {
	case errors.Is(err, settle.ErrSettled):
		return statusError{http.StatusNotFound, err.Error()}
	case errors.Is(err, settle.ErrConflict), errors.Is(err, pip.ErrInvalid): // the model may have changed
		return statusError{http.StatusConflict, strings.TrimPrefix(err.Error(), settle.ErrConflict.Error()+": ")}
	}
	return err
}
