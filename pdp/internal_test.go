package pdp

import (
	"context"
	"errors"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// These tests make states that no caller can bring about at will.

// openEngine allows anyone to read.
func openEngine(t *testing.T) *Engine {
	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"in": {"doc -> doc"}}}
	spec := Spec{
		Principals:   []PrincipalRule{{Name: "anyone", Match: []Condition{{Path: "always"}}}},
		Rules:        []Rule{{Principal: "anyone", Object: "*", Actions: []string{"read"}, Effect: "allow"}},
		ChineseWalls: []ChineseWall{{Name: "w", Owner: "in", Class: "in"}},
	}
	g := Must(pip.Open(t.Context(), model, pip.Options{}))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	policy := Must(Must(Compile(model, spec))(t).WithPaths([]eval.Path{{Text: "in"}}))(t)
	e := Must(New(t.Context(), g, policy, CacheOptions{MaxEdges: 10}))(t)
	t.Cleanup(e.Close)
	return e
}

func TestAPairDoesNotGetThePrincipalsOfAnotherWithTheSameHash(t *testing.T) {
	e := openEngine(t)
	var v eval.Evaluation
	request := eval.Request{Subject: "user:ana", Action: "read", Object: "doc:1"}
	OK(t, e.evaluate(t.Context(), &v, Must(e.system.View())(t), &request, useCache))
	key := e.cache.keyOf(&v)
	_, ownHit := e.cache.get(key, &v, useCache)
	key.subject = "user:ben"
	_, otherHit := e.cache.get(key, &v, useCache)
	Equal(t, [2]bool{ownHit, otherHit}, [2]bool{true, false})
}

func TestAGuessThatFailsIsNotCached(t *testing.T) {
	e := openEngine(t)
	e.guess(t.Context(), eval.Request{Subject: "usr:ana", Action: "read", Object: "doc:1"})
	e.guess(t.Context(), eval.Request{Subject: "user:ana", Action: "re ad", Object: "doc:1"})
	Equal(t, e.CacheStats().Edges, 0)
	e.guess(t.Context(), eval.Request{Subject: "user:ana", Action: "read", Object: "doc:1"})
	Equal(t, e.CacheStats().Edges, 1)
}

func TestALaterStageChecksARequestWhosePrincipalsWereNotMatched(t *testing.T) {
	var v eval.Evaluation
	OK(t, v.Start(Must(openEngine(t).system.View())(t), &eval.Request{Subject: "usr:ana", Action: "read", Object: "doc:1"}))
	v.Principals = []string{"anyone"}
	Is(t, v.Authorize(t.Context()), pip.ErrInvalid)
	v.Outcome = eval.Permit
	Is(t, v.Require(t.Context(), []eval.Requirement{{Path: "in"}}), pip.ErrInvalid)
}

var errQueueFull = errors.New("the queue is full")

type fullQueue struct{ graph.System }

func (fullQueue) Defer(context.Context, *graph.View, store.Relationship) (bool, error) {
	return false, errQueueFull
}

func TestAPermitThatCannotBeQueuedIsNotGiven(t *testing.T) {
	e := openEngine(t)
	e.system = fullQueue{e.system}
	decision, err := e.Decide(t.Context(), Request{Subject: "user:ana", Action: "read", Object: "doc:1"})
	Is(t, err, errQueueFull)
	Equal(t, decision.Outcome, Indeterminate)
}
