package pip_test

import (
	"fmt"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

func additions(list ...string) (all []pip.Addition) {
	for _, r := range edges(list...) {
		all = append(all, pip.Addition{Edge: pip.Edge{Relationship: r}})
	}
	return all
}

func TestAChangeIsMadeOnlyIfItsPreconditionsAreMet(t *testing.T) {
	s := open(t, pip.Options{Files: files(t, "user:a,owns,doc:1\nuser:a,knows,user:b")})
	type outcomes struct{ ifPresent, ifAbsent error }
	there, missing := outcomes{nil, pip.ErrPrecondition}, outcomes{pip.ErrPrecondition, nil}
	invalid := outcomes{pip.ErrInvalid, pip.ErrInvalid}
	for filter, want := range map[pip.Filter]outcomes{
		{From: "user:a", Label: "owns", To: "doc:1"}: there,
		{Label: "owns", To: "doc:1"}:                 there,
		{From: "user:b", Label: "knows"}:             there,
		{From: "user:b", Label: "owns"}:              missing,
		{Label: "owns", To: "doc:2"}:                 missing,
		{Label: "owns"}:                              invalid,
		{Label: "own", To: "doc:1"}:                  invalid,
		{From: "doc:1", Label: "owns"}:               invalid,
	} {
		try := func(change pip.Change, want error) {
			change.Add = additions("user:new owns doc:new")
			_, err := s.Apply(t.Context(), change)
			Is(t, err, want)
			undone := Must(s.Apply(t.Context(), pip.Change{Remove: edges("user:new owns doc:new")}))(t)
			Equal(t, undone.Removed == 1, want == nil)
		}
		try(pip.Change{IfPresent: []pip.Filter{filter}}, want.ifPresent)
		try(pip.Change{IfAbsent: []pip.Filter{filter}}, want.ifAbsent)
	}
}

func TestRemoveAllGoesInStepsAndLeavesFilesAndHistory(t *testing.T) {
	s := open(t, pip.Options{Files: files(t, "user:a,owns,doc:filed")})
	all := edges("user:a knows user:b", "user:b owns doc:1")
	for i := range 17_000 {
		all = append(all, pip.Relationship{From: "user:a", Label: "owns", To: fmt.Sprint("doc:", i)})
	}
	Must(s.Write(t.Context(), all, nil))(t)
	s.outcome("user:a submit doc:1")
	_, err := s.RemoveAll(t.Context(), pip.Filter{})
	Is(t, err, pip.ErrInvalid)

	before := s.stats().Revision
	Equal(t, Must(s.RemoveAll(t.Context(), pip.Filter{From: "user:a", Label: "owns"}))(t), pip.Tally{Revision: before + 2, Removed: 17_000})
	Equal(t, Must(s.RemoveAll(t.Context(), pip.Filter{From: "user:a", To: "doc:1"}))(t).Removed, 0)
	Equal(t, s.all(), edges("user:a knows user:b", "user:a owns doc:filed", "user:b owns doc:1"))
	Equal(t, s.history(), edges("user:a allowed(submit) doc:1"))
}

func TestTheDeprecatedNamesStillWork(t *testing.T) {
	s := open(t, pip.Options{})
	add := additions("user:a owns doc:1")
	Equal(t, Must(s.WriteAndCount(t.Context(), add, nil))(t).Added, 1)
	Equal(t, Must(s.WriteIf(t.Context(), nil, nil, additions("user:a owns doc:2"), nil))(t).Added, 1)
	owned := []store.Filter{{From: "user:a", Label: "owns"}}
	_, err := s.WriteIf(t.Context(), owned, owned, add, nil)
	Fails(t, err, "if_absent[0]")
	Equal(t, Must(s.RemoveSelected(t.Context(), struct{ From, Label, To string }{From: "user:a"}))(t).Removed, 2)

	compiled := Must(model.Compile())(t)
	Equal(t, Must(add[0].Check(compiled))(t), Must(add[0].Pack())(t))
	_, err = additions("doc:1 owns user:a")[0].Check(compiled)
	Fails(t, err, "owns")
}
