package pip_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store/memory"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var model = pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"owns": {"user -> doc"}, "knows": {"user <-> user"}}}

// policy lets owners do anything, and anyone submit, approve or browse. It reads only the history of its duty.
func policy(t *testing.T, model pip.Model, duty ...string) *pdp.Policy {
	spec := pdp.Spec{
		Principals: []pdp.PrincipalRule{{Name: "owner", Match: []pdp.Condition{{Path: "owns"}}}, {Name: "anyone", Match: []pdp.Condition{{Path: "always"}}}},
		Rules: []pdp.Rule{
			{Principal: "owner", Object: "*", Actions: []string{"*"}, Effect: "allow"},
			{Principal: "anyone", Object: "*", Actions: []string{"submit", "approve", "browse"}, Effect: "allow"},
		},
	}
	if len(duty) > 0 {
		spec.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: duty}}
	}
	return Must(pdp.Compile(model, spec))(t)
}

type system struct {
	*pip.Graph
	engine *pdp.Engine
	t      *testing.T
}

func open(t *testing.T, options pip.Options) system {
	options.Logger = Quiet
	g := Must(pip.Open(t.Context(), model, options))(t)
	t.Cleanup(func() { _ = g.Close() })
	engine := Must(pdp.New(t.Context(), g, policy(t, model, "submit", "approve"), pdp.CacheOptions{MaxEdges: 100}))(t)
	t.Cleanup(engine.Close)
	return system{g, engine, t}
}

func edges(list ...string) (all []pip.Relationship) {
	for _, words := range list {
		parts := strings.Fields(words)
		all = append(all, pip.Relationship{From: parts[0], Label: parts[1], To: parts[2]})
	}
	return all
}

func (s system) decide(ctx context.Context, words string) (pdp.Decision, error) {
	e := edges(words)[0]
	return s.engine.Decide(ctx, pdp.Request{Subject: e.From, Action: e.Label, Object: e.To})
}

func (s system) outcome(words string) pdp.Outcome {
	d, _ := s.decide(s.t.Context(), words)
	return d.Outcome
}

func (s system) all() []pip.Relationship {
	return Must(s.Relationships(pip.Filter{}, pip.Relationship{}, 1000))(s.t)
}

func (s system) history() (all []pip.Relationship) {
	for _, e := range Must(s.History(s.t.Context(), pip.Filter{}, pip.Relationship{}, 100_000))(s.t) {
		all = append(all, e.Relationship)
	}
	return all
}

func (s system) stats() graph.Stats { return s.Graph.System().Stats() }

func files(t *testing.T, rows string) *pip.Files {
	return Must(pip.LoadFiles(model, filepath.Join(Dir(t, map[string]string{"edges.csv": rows}), "edges.csv")))(t)
}

func TestAWriteIsWholeIdempotentAndRemovesFirst(t *testing.T) {
	s := open(t, pip.Options{Files: files(t, "user:a,owns,doc:filed\nuser:a,knows,user:f")})
	filed := s.all()
	first := Must(s.Write(t.Context(), edges("user:a owns doc:1", "user:a knows user:b", "user:b knows user:a"), edges("user:a owns doc:1", "user:x owns doc:absent")))(t)
	want := edges("user:a knows user:b", "user:a knows user:f", "user:a owns doc:1", "user:a owns doc:filed")
	Equal(t, s.all(), want)
	Equal(t, Must(s.Write(t.Context(), edges("user:a owns doc:1"), nil))(t), first)

	for _, c := range []struct {
		add, remove []pip.Relationship
		kind        error
		text        string
	}{
		{edges("user:c owns doc:2", "doc:2 owns user:c"), nil, pip.ErrInvalid, `add[1]: label "owns" does not lead from doc to user`},
		{edges("user:c allowed(pay) doc:2"), nil, pip.ErrInvalid, "unknown label"},
		{nil, edges("user:a owns doc:1", "user:a own doc:1"), pip.ErrInvalid, `did you mean "owns"`},
		{edges("user:c owns doc:2"), edges("user:f knows user:a"), pip.ErrHeldByFile, "edges.csv"},
	} {
		_, err := s.Write(t.Context(), c.add, c.remove)
		Is(t, err, c.kind)
		Fails(t, err, c.text)
		Equal(t, s.all(), want)
	}
	Must(s.Write(t.Context(), nil, edges("user:b knows user:a", "user:a owns doc:1")))(t)
	Equal(t, s.all(), filed)
}

func TestPagesOfRelationshipsAddUp(t *testing.T) {
	s := open(t, pip.Options{})
	for i := range 300 {
		Must(s.Write(t.Context(), edges(fmt.Sprintf("user:%d owns doc:%d", i*7%23, i%40), fmt.Sprintf("user:%d knows user:%d", i%23, i)), nil))(t)
	}
	for _, f := range []pip.Filter{{}, {Label: "owns"}, {From: "user:1"}, {To: "doc:1"}, {From: "user:7", To: "doc:1"}, {From: "user:nobody"}} {
		var got []pip.Relationship
		for page := Must(s.Relationships(f, pip.Relationship{}, 7))(t); len(page) > 0; page = Must(s.Relationships(f, got[len(got)-1], 7))(t) {
			got = append(got, page...)
		}
		Equal(t, got, slices.DeleteFunc(s.all(), func(r pip.Relationship) bool {
			return f.From != "" && f.From != r.From || f.Label != "" && f.Label != r.Label || f.To != "" && f.To != r.To
		}))
	}
}

func TestAReloadReplacesOnlyTheFilesEdges(t *testing.T) {
	s := open(t, pip.Options{Files: files(t, "user:a,owns,doc:dropped\nuser:a,owns,doc:kept\nuser:a,owns,doc:both")})
	Must(s.Write(t.Context(), edges("user:a owns doc:both", "user:a owns doc:written"), nil))(t)
	Equal(t, [2]pdp.Outcome{s.outcome("user:a submit doc:kept"), s.outcome("user:a edit doc:dropped")}, [2]pdp.Outcome{pdp.Permit, pdp.Permit})

	OK(t, s.engine.Reload(t.Context(), policy(t, model, "submit", "approve"), files(t, "user:a,owns,doc:kept\nuser:a,owns,doc:new")))
	Equal(t, s.all(), edges("user:a owns doc:both", "user:a owns doc:kept", "user:a owns doc:new", "user:a owns doc:written"))
	Equal(t, s.outcome("user:a edit doc:dropped"), pdp.NotApplicable)
	d := Must(s.decide(t.Context(), "user:a approve doc:kept"))(t)
	Equal(t, [2]any{d.Outcome, d.CacheHit}, [2]any{pdp.Deny, true})
}

func TestEdgesThatAModelDoesNotAdmitAreKeptButNotFollowed(t *testing.T) {
	narrower := pip.Model{Types: model.Types, Labels: map[string][]string{"owns": {"user -> user"}}}
	s := open(t, pip.Options{})
	Must(s.Write(t.Context(), edges("user:a owns doc:1", "user:a owns doc:2"), nil))(t)

	OK(t, s.engine.Reload(t.Context(), policy(t, narrower), nil))
	Equal(t, [3]any{s.outcome("user:a edit doc:1"), s.stats().Misfits, len(s.all())}, [3]any{pdp.NotApplicable, 2, 2})
	Must(s.Write(t.Context(), nil, edges("user:a owns doc:2")))(t)

	OK(t, s.engine.Reload(t.Context(), policy(t, model), files(t, "user:b,owns,doc:3")))
	Equal(t, [3]any{s.outcome("user:a edit doc:1"), s.stats().Misfits, len(s.all())}, [3]any{pdp.Permit, 0, 2})
	Fails(t, s.engine.Reload(t.Context(), policy(t, narrower), nil), "edges.csv")
	Equal(t, s.outcome("user:b edit doc:3"), pdp.Permit)
}

func TestMemoryHoldsOnlyTheHistoryThatThePolicyReads(t *testing.T) {
	s := open(t, pip.Options{})
	s.outcome("user:a submit doc:1")
	s.outcome("user:a browse doc:2")
	s.outcome("user:a browse doc:3")
	Equal(t, [2]int{s.stats().History, s.stats().Entities}, [2]int{1, 2})

	OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
	Equal(t, s.stats().History, 2)
	Equal(t, [2]pdp.Outcome{s.outcome("user:a approve doc:1"), s.outcome("user:a approve doc:2")}, [2]pdp.Outcome{pdp.Permit, pdp.Deny})
}

func TestErasedHistoryIsRecordedAgain(t *testing.T) {
	s := open(t, pip.Options{})
	s.outcome("user:a submit doc:1")
	s.outcome("user:a browse doc:1")
	_, err := s.EraseHistory(t.Context(), pip.Filter{})
	Is(t, err, pip.ErrInvalid)
	Equal(t, Must(s.EraseHistory(t.Context(), pip.Filter{Label: "allowed(*)"}))(t), 2)
	s.outcome("user:a approve doc:1")
	s.outcome("user:a browse doc:1")
	Equal(t, s.history(), edges("user:a allowed(approve) doc:1", "user:a allowed(browse) doc:1"))
}

func TestRetentionSparesWhatThePolicyReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, pip.Options{Retention: time.Hour})
		s.outcome("user:a submit doc:1")
		for i := range 2500 {
			s.outcome(fmt.Sprint("user:a browse doc:old", i))
		}
		time.Sleep(40 * time.Minute)
		s.outcome("user:a browse doc:new")
		time.Sleep(40 * time.Minute)
		Equal(t, s.history(), edges("user:a allowed(browse) doc:new", "user:a allowed(submit) doc:1"))
	})
}

func TestRetentionWaitsForAPolicy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		kept := memory.New()
		s := open(t, pip.Options{Store: kept})
		s.outcome("user:a submit doc:1")
		OK(t, s.Close())
		g := Must(pip.Open(t.Context(), model, pip.Options{Store: kept, Retention: time.Minute}))(t)
		defer g.Close()
		time.Sleep(time.Hour)
		Equal(t, len(system{Graph: g, t: t}.history()), 1)
	})
}

func TestEntitiesThatComeAndGoDoNotPileUp(t *testing.T) {
	s := open(t, pip.Options{})
	s.outcome("user:a submit doc:1")
	var passing []pip.Relationship
	for i := range 101_000 {
		passing = append(passing, pip.Relationship{From: "user:a", Label: "owns", To: fmt.Sprint("doc:p", i)})
	}
	Must(s.Write(t.Context(), passing, nil))(t)
	Equal(t, s.outcome("user:a edit doc:p1"), pdp.Permit)
	Must(s.Write(t.Context(), nil, passing))(t)
	Equal(t, s.stats().Entities, 2)
	Equal(t, [2]pdp.Outcome{s.outcome("user:a edit doc:p1"), s.outcome("user:a approve doc:1")}, [2]pdp.Outcome{pdp.NotApplicable, pdp.Deny})
}

func TestWaitFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, pip.Options{})
		next := s.stats().Revision + 1
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		Equal(t, errors.Is(s.WaitFor(ctx, next), context.DeadlineExceeded), true)
		time.AfterFunc(time.Second, func() { _, _ = s.Write(t.Context(), edges("user:a owns doc:1"), nil) })
		OK(t, s.WaitFor(t.Context(), next))
		Equal(t, len(s.all()), 1)
	})
}

func TestTheEngineLinksNoServerOrDatabase(t *testing.T) {
	imports := string(Must(exec.Command("go", "list", "-deps", ".", "../pdp").Output())(t))
	Contains(t, imports, "go-memdb", "golang-lru")
	Lacks(t, imports, "net/http", "envoy", "grpc", "sql", "pgx", "open-policy-agent", "pebble")
}

func TestOneGraphCannotUseUpAnothersLabels(t *testing.T) {
	shared, edges := Must(pdp.Compile(model, pdp.Spec{
		Principals: []pdp.PrincipalRule{{Name: "fresh", Match: []pdp.Condition{{Path: "owns"}}, Unless: []pdp.Condition{{Path: "allowed(*)"}}}},
		Rules:      []pdp.Rule{{Principal: "fresh", Object: "*", Actions: []string{"*"}, Effect: "allow"}},
	}))(t), files(t, "user:a,owns,doc:1")
	full, other := open(t, pip.Options{Files: edges}), open(t, pip.Options{Files: edges})
	for i := range 100_000 {
		Must(full.System().Labels().Key(fmt.Sprintf("allowed(a%d)", i)))(t)
	}
	for _, s := range []system{full, other} {
		OK(t, s.engine.Reload(t.Context(), shared, nil))
	}
	_, err := full.decide(t.Context(), "user:a sign doc:1")
	Fails(t, err, "the limit is 100000 different actions")
	Equal(t, [2]pdp.Outcome{other.outcome("user:a sign doc:1"), other.outcome("user:a sign doc:1")}, [2]pdp.Outcome{pdp.Permit, pdp.NotApplicable})
}
