package pdp

import (
	"testing"

	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

// The hash has a secret seed, so only a test inside the package can make two pairs collide.
func TestAPairDoesNotGetThePrincipalsOfAnotherWithTheSameHash(t *testing.T) {
	model := pip.Model{Types: []string{"user", "doc"}}
	g := Must(pip.Open(t.Context(), model, pip.Options{}))(t)
	defer g.Close()
	e := Must(New(t.Context(), g, Must(Compile(model, Spec{}))(t), CacheOptions{MaxEdges: 10}))(t)
	defer e.Close()

	var v eval.Evaluation
	request := eval.Request{Subject: "user:ana", Action: "read", Object: "doc:1"}
	OK(t, e.evaluate(t.Context(), &v, Must(e.system.View())(t), &request, useCache))
	key := e.cache.keyOf(&v)
	_, ownHit := e.cache.get(key, &v, useCache)
	key.subject = "user:ben"
	_, otherHit := e.cache.get(key, &v, useCache)
	Equal(t, [2]bool{ownHit, otherHit}, [2]bool{true, false})
}
