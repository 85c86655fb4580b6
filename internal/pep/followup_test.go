package pep

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"testing"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/text/problem"
)

var errDown = errors.New("the store is down")

// A faultyGraph is a real one, but for the results that a test sets.
type faultyGraph struct {
	Graph
	settleErr, findErr, catchUpErr error
	stillInForce                   string
	unsettled                      int
	panics                         bool
}

func (g *faultyGraph) Settle(ctx context.Context, s settle.Settlement) (string, error) {
	if g.panics {
		panic("a fault")
	}
	if g.settleErr != nil || g.stillInForce != "" {
		return g.stillInForce, g.settleErr
	}
	return g.Graph.Settle(ctx, s)
}

func (g *faultyGraph) FindUnsettled(ctx context.Context, id string) (*settle.Unsettled, error) {
	if g.findErr != nil {
		return nil, g.findErr
	}
	return g.Graph.FindUnsettled(ctx, id)
}

func (g *faultyGraph) CatchUp(context.Context, bool) error { return g.catchUpErr }
func (g *faultyGraph) CountUnsettled() int                 { return g.unsettled + g.Graph.CountUnsettled() }

// followedBy sends one request to a route that is permitted only for the action "allowed". It returns the verdict, and the log.
func followedBy(t *testing.T, spec settings.Route, graph *faultyGraph, monitor bool) (Verdict, *bytes.Buffer) {
	state := stateWith(t, "allow := true", "unused", "allowed")
	var problems problem.List
	spec.Match, spec.Object = []string{"/a"}, "x:1"
	state.Routes = route.Compile([]settings.Route{spec}, route.Shared{}, Must(schema.Compile(model.Types, nil))(t), &problems)
	OK(t, problems.Err())
	state.Monitor = monitor
	e, log := enforcerOf(t, state), &bytes.Buffer{}
	graph.Graph, e.graph, e.log = e.graph, graph, slog.New(slog.NewTextHandler(log, nil))
	return e.Check(t.Context(), observe.Proxy, &inbound.Request{Method: "POST", Target: "/a", Peer: "ana", Reach: inbound.Follow}), log
}

func backendGives(status int, body string) *inbound.Answer {
	return &inbound.Answer{Origin: inbound.FromBackend, Status: status, Body: []byte(body)}
}

var forgets = &settings.OnSuccess{Forget: []string{"{object}"}}

func TestTheSidecarsOwnAnswerSaysWhetherItsWriteWasMade(t *testing.T) {
	for _, c := range []struct {
		effects *settings.OnSuccess
		err     error
		status  int
	}{
		{forgets, nil, http.StatusNoContent},
		{nil, errDown, http.StatusNoContent}, // it writes nothing
		{forgets, errDown, http.StatusServiceUnavailable},
		{forgets, errors.Join(settle.ErrConflict, settle.ErrForgotten), http.StatusConflict},
	} {
		v, _ := followedBy(t, settings.Route{Action: "allowed", Answer: 204, OnSuccess: c.effects}, &faultyGraph{settleErr: c.err}, false)
		Equal(t, [2]any{v.Allowed, v.Status}, [2]any{false, c.status})
	}
}

func TestOnlyTheFirstAnswerCountsAndAPanicLetsNonePass(t *testing.T) {
	spec := settings.Route{Action: "allowed", OnSuccess: forgets}
	v, log := followedBy(t, spec, &faultyGraph{stillInForce: "a file has it"}, false)
	Equal(t, v.Followup.Answered(t.Context(), backendGives(200, "")).Instead, nil)
	Contains(t, log.String(), "still in force", "a file has it")
	Equal(t, v.Followup.Answered(t.Context(), backendGives(200, "")).Instead.Status, http.StatusBadGateway)

	graph := &faultyGraph{panics: true}
	v, _ = followedBy(t, spec, graph, false)
	Equal(t, v.Followup.Answered(t.Context(), backendGives(200, "")).Instead.Status, http.StatusServiceUnavailable)
	Equal(t, graph.CountUnsettled(), 1)
}

func TestHistoryThatCannotBeRestoredIsLogged(t *testing.T) {
	graph := &faultyGraph{settleErr: errDown, findErr: settle.ErrSettled}
	v, log := followedBy(t, settings.Route{Action: "allowed", WithdrawOn: []string{"422"}}, graph, false)
	v.Followup.Lost(t.Context(), errors.New("a timeout"))
	Contains(t, log.String(), "could not be recorded again")
}

func TestAFreshListIsRefusedIfTheSourcesCannotCatchUp(t *testing.T) {
	spec := settings.Route{Action: "allowed", Fresh: true, Filter: &settings.Filter{Items: ".", Object: "x:{item}", Action: "allowed"}}
	v, _ := followedBy(t, spec, &faultyGraph{}, false)
	Equal(t, string(v.Followup.Answered(t.Context(), backendGives(200, "[1]")).Body), "[1]")
	v, _ = followedBy(t, spec, &faultyGraph{catchUpErr: errDown}, false)
	Equal(t, v.Followup.Answered(t.Context(), backendGives(200, "[1]")).Instead.Status, http.StatusServiceUnavailable)
}

func TestMonitorModeListsALostRequestWhileThereIsRoom(t *testing.T) {
	for already, added := range map[int]int{0: 1, maxUnpermittedNotes: 0} {
		graph := &faultyGraph{unsettled: already}
		v, _ := followedBy(t, settings.Route{Action: "refused", OnSuccess: forgets}, graph, true)
		v.Followup.Lost(t.Context(), errors.New("a timeout"))
		Equal(t, graph.CountUnsettled(), already+added)
	}
}

func TestARequestWhosePlanCannotBeReadCanOnlyBeDropped(t *testing.T) {
	e := enforcerWith(t, "allow := true")
	OK(t, e.graph.Unsettle(t.Context(), settle.Unsettled{ID: "a", Subject: "x:ana", Plan: []byte("7")}))
	_, err := e.Settle(t.Context(), "a", Succeeded)
	Is(t, err, settle.ErrConflict)
	Must(e.Settle(t.Context(), "a", Dropped))(t)
}

func TestAStateWhosePolicyIsNotInForcePermitsNothing(t *testing.T) {
	e := enforcerWith(t, "allow := true")
	OK(t, e.Replace(stateWith(t, "allow := true", "{action}", "*"), func() error { return nil }))
	Equal(t, statusOf(e, "/a", ""), http.StatusServiceUnavailable)
}
