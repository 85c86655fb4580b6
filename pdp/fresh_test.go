package pdp_test

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// A laggingFeed has one table. What is committed reaches the graph only on Await.
type laggingFeed struct {
	sink      source.Sink
	committed []store.Relationship
	read      bool
	outdated  bool
	awaited   func() // if not nil
	quiet     bool   // Await has nothing new
	failure   error
}

func (f *laggingFeed) Holders() []string                      { return []string{"table"} }
func (f *laggingFeed) Holds(_ int, e store.Relationship) bool { return slices.Contains(f.committed, e) }
func (f *laggingFeed) Attach(sink source.Sink, _ time.Time)   { f.sink = sink }
func (f *laggingFeed) Live() bool                             { return true }

func (f *laggingFeed) All() iter.Seq[source.Holding] {
	return func(yield func(source.Holding) bool) {
		for i := 0; i < len(f.committed) && yield(source.Holding{Relationship: f.committed[i], Copies: []graph.Copy{{}}}); i++ {
		}
	}
}

func (f *laggingFeed) Trusted() error {
	if !f.read {
		return errors.New("unread")
	}
	if f.outdated {
		return source.ErrSwitching
	}
	return nil
}

func (f *laggingFeed) Await(ctx context.Context, _ time.Time) error {
	if f.awaited != nil {
		f.awaited()
	}
	if f.quiet || f.failure != nil {
		return f.failure
	}
	f.read, f.outdated = true, false
	return f.sink.Replace(ctx, f)
}

func fedEngine(t *testing.T, feed *laggingFeed) (*pip.Graph, *pdp.Engine) {
	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"views": {"user -> doc"}}}
	policy := Must(pdp.Compile(model, pdp.Spec{
		Principals: []pdp.PrincipalRule{{Name: "viewer", Match: []pdp.Condition{{Path: "views"}}}},
		Rules:      []pdp.Rule{{Principal: "viewer", Object: "*", Actions: []string{"read"}, Effect: "allow"}},
	}))(t)
	g := Must(pip.Open(t.Context(), model, pip.Options{SyncAlways: true}))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	g.System().Follow([]source.Feed{feed})
	OK(t, feed.Await(t.Context(), time.Now()))
	e := Must(pdp.New(t.Context(), g, policy, pdp.CacheOptions{}))(t)
	t.Cleanup(e.Close)
	return g, e
}

// The last two keep both entities known, or a denial would not be recorded anyway.
var fedEdges = []store.Relationship{
	{From: "user:ana", Label: "views", To: "doc:plan"}, {From: "user:ana", Label: "views", To: "doc:x"}, {From: "user:x", Label: "views", To: "doc:plan"},
}

func TestOnlyAFreshPermitWaitsForTheSource(t *testing.T) {
	feed := &laggingFeed{committed: fedEdges}
	_, e := fedEngine(t, feed)
	checks := []pdp.Request{request("user:ana read doc:plan")}
	feed.committed = fedEdges[1:]
	Equal(t, Must(e.DecideWith(t.Context(), checks, eval.Options{}))(t)[0].Outcome, pdp.Permit)
	Equal(t, Must(e.DecideWith(t.Context(), checks, eval.Options{Fresh: true}))(t)[0].Outcome, pdp.NotApplicable)

	feed.committed = fedEdges
	Equal(t, Must(e.Explain(t.Context(), checks[0]))(t).Outcome, pdp.Permit)
}

func TestARefusalStandsOnlyIfTheSourceConfirmsIt(t *testing.T) {
	feed := &laggingFeed{committed: fedEdges}
	_, e := fedEngine(t, feed)
	granted, refused := request("user:ana read doc:plan"), request("user:x read doc:x")
	feed.quiet = true
	Equal(t, Must(e.Decide(t.Context(), refused))(t).Outcome, pdp.NotApplicable)
	Equal(t, Must(e.Explain(t.Context(), refused))(t).Outcome, pdp.NotApplicable)

	feed.failure = errors.New("the database is down")
	_, err := e.Decide(t.Context(), refused)
	Is(t, err, feed.failure)
	_, err = e.Explain(t.Context(), refused)
	Is(t, err, feed.failure)
	_, err = e.SearchObjects(t.Context(), granted, "doc", pdp.Page{Limit: 1})
	Is(t, err, feed.failure)
	_, err = e.DecideWith(t.Context(), []pdp.Request{granted}, eval.Options{Fresh: true})
	Is(t, err, feed.failure)

	// Neither a permit nor a fault in the request needs the source.
	Equal(t, Must(e.Decide(t.Context(), granted))(t).Outcome, pdp.Permit)
	_, err = e.Decide(t.Context(), request("usr:ana read doc:plan"))
	Is(t, err, pip.ErrInvalid)
}

func TestAPermitThatItsCommitTurnsIntoADenialWaitsForTheSourceToo(t *testing.T) {
	feed := &laggingFeed{committed: fedEdges}
	g, e := fedEngine(t, feed)
	overtake := sync.OnceFunc(func() {
		feed.committed = fedEdges[1:]
		OK(t, feed.Await(t.Context(), time.Now()))
		feed.committed = fedEdges
	})
	decision := Must(e.Decide(t.Context(), pdp.Request{
		Subject: "user:ana", Action: "read", Object: "doc:plan",
		PostCheck: func(context.Context, string, string, string, []string) (bool, error) {
			overtake()
			return true, nil
		},
	}))(t)
	Equal(t, decision.Outcome, pdp.Permit)
	history := Must(g.History(t.Context(), pip.Filter{}, pip.Relationship{}, 10))(t)
	Equal(t, len(history), 1)
	Equal(t, history[0].Label, schema.Allowed+"(read)")
}

func TestNoDecisionIsMadeWhileAReloadChangesTheFeeds(t *testing.T) {
	old := &laggingFeed{committed: fedEdges}
	g, e := fedEngine(t, old)
	request := pdp.Request{Subject: "user:ana", Action: "read", Object: "doc:plan"}
	held := func() {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := e.Decide(ctx, request)
		Is(t, err, source.ErrSwitching)
		OK(t, g.Ready())
	}
	next := &laggingFeed{committed: fedEdges[1:], awaited: held}
	Is(t, g.System().Refollow(t.Context(), []source.Feed{next}, func() error { return errors.ErrUnsupported }), errors.ErrUnsupported)
	Equal(t, Must(e.Decide(t.Context(), request))(t).Outcome, pdp.Permit)

	OK(t, g.System().Refollow(t.Context(), []source.Feed{next}, func() error {
		held()
		return nil
	}))
	next.awaited = nil
	Fails(t, old.Await(t.Context(), time.Now()), "replaced")
	Equal(t, Must(e.Decide(t.Context(), request))(t).Outcome, pdp.NotApplicable)
}

func TestADecisionWaitsForTheCopyThatReplacesAnOutdatedOne(t *testing.T) {
	feed := &laggingFeed{committed: fedEdges}
	g, e := fedEngine(t, feed)
	request := pdp.Request{Subject: "user:ana", Action: "read", Object: "doc:plan"}
	feed.outdated = true
	OK(t, g.Ready())
	Equal(t, Must(e.Decide(t.Context(), request))(t).Outcome, pdp.Permit)
	feed.committed, feed.outdated = fedEdges[1:], true
	Equal(t, Must(e.Decide(t.Context(), request))(t).Outcome, pdp.NotApplicable)
}
