package pip_test

import (
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func patterns(list ...string) (all []settle.Pattern) {
	for _, r := range edges(list...) {
		all = append(all, settle.Pattern{From: strings.Trim(r.From, "*"), Label: r.Label, To: strings.Trim(r.To, "*")})
	}
	return all
}

func adding(words string) settle.Effects {
	return settle.Effects{Add: []settle.Added{{Pattern: patterns(words)[0]}}}
}

// reserve records a permit that can be withdrawn.
func (s system) reserve(id, words string) {
	r := store.Relationship(edges(words)[0])
	request := &settle.Unsettled{ID: id, Subject: r.From}
	recording := graph.Recording{Edges: []store.Relationship{r, r}, Unsettled: request, Withdrawable: true}
	OK(s.t, s.System().Commit(s.t.Context(), 2, func(*graph.View) graph.Recording { return recording }))
}

func (s system) unsettle(id string, adds ...string) {
	OK(s.t, s.System().Unsettle(s.t.Context(), settle.Unsettled{ID: id, Subject: "user:a", Adds: adds}))
}

func (s system) settle(settlement settle.Settlement) error {
	_, err := s.System().Settle(s.t.Context(), settlement)
	return err
}

func TestAReservationGoesOnlyWhenEveryPermitIsWithdrawn(t *testing.T) {
	const submitted = "user:a allowed(submit) doc:1"
	for steps, want := range map[string]pdp.Outcome{
		"reserve 1":                                    pdp.Deny,
		"reserve 1, withdraw 1":                        pdp.Permit,
		"reserve 1, succeed 1":                         pdp.Deny,
		"reserve 1, reserve 2, withdraw 1":             pdp.Deny,
		"reserve 1, reserve 2, withdraw 1, withdraw 2": pdp.Permit,
		"reserve 1, reserve 2, succeed 1, withdraw 2":  pdp.Deny,
		"reserve 1, decide, withdraw 1":                pdp.Deny,
		"decide, reserve 1, withdraw 1":                pdp.Deny,
	} {
		t.Run(steps, func(t *testing.T) {
			s := open(t, pip.Options{})
			for step := range strings.SplitSeq(steps, ", ") {
				verb, id, _ := strings.Cut(step, " ")
				switch verb {
				case "reserve":
					s.reserve(id, submitted)
				case "decide":
					Equal(t, s.outcome("user:a submit doc:1"), pdp.Permit)
				default:
					OK(t, s.settle(settle.Settlement{ID: id, Withdraw: verb == "withdraw"}))
				}
			}
			Equal(t, s.outcome("user:a approve doc:1"), want)
		})
	}
}

func TestHistoryThatThePolicyDoesNotReadIsNeverWithdrawn(t *testing.T) {
	s := open(t, pip.Options{})
	s.reserve("1", "user:a allowed(browse) doc:1")
	OK(t, s.settle(settle.Settlement{ID: "1", Withdraw: true}))
	Equal(t, s.history(), edges("user:a allowed(browse) doc:1"))
}

func TestARequestIsSettledOnce(t *testing.T) {
	s := open(t, pip.Options{})
	s.unsettle("1")
	Equal(t, Must(s.System().FindUnsettled(t.Context(), "1"))(t).Subject, "user:a")
	Equal(t, s.System().CountUnsettled(), 1)
	OK(t, s.settle(settle.Settlement{ID: "1", Late: true}))

	Equal(t, s.System().CountUnsettled(), 0)
	_, err := s.System().FindUnsettled(t.Context(), "1")
	Is(t, err, settle.ErrSettled)
	for _, late := range []bool{false, true} {
		Is(t, s.settle(settle.Settlement{ID: "1", Late: late, Effects: adding("user:a owns doc:1")}), settle.ErrSettled)
	}
	Equal(t, s.all(), nil)
}

func TestEffectsAreWrittenAllOrNone(t *testing.T) {
	s := open(t, pip.Options{Files: files(t, "user:f,owns,doc:2")})
	stored := edges("user:a knows user:b", "user:a owns doc:1", "user:b owns doc:2", "user:c owns doc:3")
	Must(s.Write(t.Context(), stored, nil))(t)
	before := s.all()
	effects := settle.Effects{
		Forget:    []string{"doc:1"},
		Remove:    patterns("user:b knows user:a", "* owns doc:2"),
		Add:       []settle.Added{{Pattern: patterns("user:d owns doc:1")[0], Lifetime: time.Hour}},
		Succeeded: patterns("user:d succeeded(create) doc:1"),
	}
	misfit := effects
	misfit.Add = adding("doc:1 owns user:d").Add
	Is(t, s.settle(settle.Settlement{Effects: misfit}), pip.ErrInvalid)
	Is(t, s.settle(settle.Settlement{Effects: effects, Thorough: true}), settle.ErrConflict)
	Equal(t, [2]any{s.all(), len(s.history())}, [2]any{before, 0})

	held := Must(s.System().Settle(t.Context(), settle.Settlement{Effects: effects}))(t)
	Contains(t, held, "user:f owns doc:2 is held by", "edges.csv")
	Equal(t, s.all(), edges("user:c owns doc:3", "user:d owns doc:1", "user:f owns doc:2"))
	Equal(t, s.history(), edges("user:d succeeded(create) doc:1"))
	s.System().Latest().Clock.Set(time.Now().Add(time.Hour))
	Equal(t, s.all(), edges("user:c owns doc:3", "user:f owns doc:2"))
}

func TestAnAnswerAddsNothingToAnEntityThatWasForgottenMeanwhile(t *testing.T) {
	s := open(t, pip.Options{})
	s.unsettle("1", "doc:1", "user:a")
	OK(t, s.settle(settle.Settlement{Effects: settle.Effects{Forget: []string{"doc:1", "user:a"}}}))
	err := s.settle(settle.Settlement{ID: "1", Effects: adding("user:a owns doc:1")})
	Is(t, err, settle.ErrForgotten)
	Fails(t, err, "doc:1 was forgotten")
	Equal(t, s.all(), nil)
}

func TestALateSettlementNeedsItsEntitiesUnchanged(t *testing.T) {
	disk := browsed(t, 0)
	s := open(t, pip.Options{Store: disk})
	late := func(id, words string) error {
		return s.settle(settle.Settlement{ID: id, Late: true, Effects: adding(words)})
	}
	for _, id := range []string{"1", "2", "3"} {
		s.unsettle(id)
	}
	Must(s.Write(t.Context(), edges("user:x owns doc:2"), nil))(t)
	Must(s.Write(t.Context(), nil, edges("user:x owns doc:2")))(t)
	Must(s.EraseHistory(t.Context(), pip.Filter{To: "doc:1"}))(t)
	OK(t, late("1", "user:a owns doc:1"))
	Fails(t, late("2", "user:b owns doc:2"), "doc:2 has changed since the request")

	// This write comes too late for the snapshot of the trail.
	disk.afterRead = func() { Must(s.Write(t.Context(), edges("user:x owns doc:3"), nil))(t) }
	Fails(t, late("3", "user:c owns doc:3"), "are changing")
	Equal(t, s.all(), edges("user:a owns doc:1", "user:x owns doc:3"))
}

func TestAnImportedRequestReservesNothing(t *testing.T) {
	s := open(t, pip.Options{})
	Equal(t, s.outcome("user:a submit doc:1"), pdp.Permit)
	note := store.Note{Kind: store.NoteUnsettled, Key: "1", Value: `{"subject":"user:a","holds":[["allowed(submit)","doc:1"]]}`}
	for range 2 {
		OK(t, s.System().Import(t.Context(), store.Batch{Notes: []store.Note{note}}))
	}
	OK(t, s.settle(settle.Settlement{ID: "1", Withdraw: true}))
	Equal(t, s.outcome("user:a approve doc:1"), pdp.Deny)
}
