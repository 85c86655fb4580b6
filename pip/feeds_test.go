package pip_test

import (
	"context"
	"errors"
	"iter"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// A table is a feed with one row. It is not live, and is read when it is awaited.
type table struct {
	name    string
	row     string
	unknown bool // the row's expiry

	sink    source.Sink
	awaited int
	asked   func() // if not nil, the next Trusted calls it
}

func (f *table) Holders() []string                    { return []string{f.name} }
func (f *table) Live() bool                           { return false }
func (f *table) Attach(sink source.Sink, _ time.Time) { f.sink = sink }

func (f *table) Holds(_ int, r store.Relationship) bool { return pip.Relationship(r).String() == f.row }

func (f *table) All() iter.Seq[source.Holding] {
	return func(yield func(source.Holding) bool) {
		yield(source.Holding{Relationship: store.Relationship(edges(f.row)[0]), Copies: []graph.Copy{{Unknown: f.unknown}}})
	}
}

func (f *table) Trusted() error {
	if asked := f.asked; asked != nil {
		f.asked = nil
		asked()
	}
	if f.awaited == 0 {
		return errors.New("not read yet")
	}
	return nil
}

func (f *table) Await(ctx context.Context, _ time.Time) error {
	f.awaited++
	return f.sink.Replace(ctx, f)
}

func (s system) refollow(reload func(), feeds ...source.Feed) {
	OK(s.t, s.System().Refollow(s.t.Context(), feeds, func() error {
		reload()
		return nil
	}))
}

func TestAReloadKeepsTheFeedsThatStayAndSilencesTheRest(t *testing.T) {
	s := open(t, pip.Options{})
	staying, going := &table{name: "a", row: "user:a owns doc:1"}, &table{name: "b", row: "user:b owns doc:1"}
	s.refollow(func() {}, staying, going)
	s.refollow(func() { Equal(t, len(s.all()), 2) }, going, staying) // nothing has to wait
	s.refollow(func() {}, staying)
	Fails(t, going.sink.Change(t.Context(), going.All()), "replaced")
	Equal(t, [2]any{s.all(), staying.awaited}, [2]any{edges("user:a owns doc:1"), 1})

	OK(t, s.System().CatchUp(t.Context(), false))
	Equal(t, staying.awaited, 1)
	OK(t, s.System().CatchUp(t.Context(), true))
	Equal(t, staying.awaited, 2)
}

func TestWhatAFeedHoldsIsGivenOnlyWhileItIsFollowed(t *testing.T) {
	s := open(t, pip.Options{})
	first, second := &table{name: "a", row: "user:a owns doc:1"}, &table{name: "b", row: "user:a owns doc:1", unknown: true}
	s.refollow(func() {}, first, second)
	before := Must(s.System().HeldBy(second))(t)
	s.refollow(func() {
		_, err := s.System().HeldBy(first)
		Is(t, err, source.ErrSwitching)
	}, first)
	_, err := s.System().HeldBy(second)
	Fails(t, err, "replaced")

	held := slices.Collect(before)
	Equal(t, [3]any{len(held), len(held[0].Copies), held[0].Copies[0].Unknown}, [3]any{1, 1, true})
}

func TestAWaitThatAReloadInterruptsIsForTheNewFeeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, pip.Options{})
		next, caughtUp := &table{name: "a", row: "user:a owns doc:1"}, make(chan error)
		s.refollow(func() {
			go func() { caughtUp <- s.System().CatchUp(t.Context(), true) }()
			synctest.Wait()
		}, next)
		OK(t, <-caughtUp)
		Equal(t, next.awaited, 2) // once for the reload, and once for the wait
	})
}

func TestAnOldFeedCannotVouchForANewOnesView(t *testing.T) {
	s := open(t, pip.Options{})
	old := &table{name: "a", row: "user:a owns doc:1"}
	s.refollow(func() {}, old)
	old.asked = func() { s.System().Follow([]source.Feed{&table{name: "b"}}) }
	_, err := s.System().View()
	Fails(t, err, "not read yet")
}

func TestAPreconditionRestsOnNoTableThatIsUnreadOrInDoubt(t *testing.T) {
	s := open(t, pip.Options{})
	feed, owner := &table{name: "a", row: "user:a owns doc:1", unknown: true}, []pip.Filter{{Label: "owns", To: "doc:1"}}
	s.System().Follow([]source.Feed{feed})
	_, err := s.Apply(t.Context(), pip.Change{IfAbsent: owner})
	Fails(t, err, "not read yet")

	OK(t, feed.Await(t.Context(), time.Now()))
	for _, change := range []pip.Change{{IfAbsent: owner}, {IfPresent: owner}} {
		_, err = s.Apply(t.Context(), change)
		Is(t, err, pip.ErrPrecondition)
	}
}
