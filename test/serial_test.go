package test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/postgres"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var (
	serialModel = pip.Model{Types: []string{"user", "team", "doc", "firm", "sector"}, Labels: map[string][]string{
		"member": {"user -> team"}, "edits": {"team -> doc"}, "bars": {"doc -> user"}, "of": {"doc -> firm"}, "in": {"firm -> sector"},
	}}
	serialSpec = pdp.Spec{
		Principals: []pdp.PrincipalRule{
			{Name: "editor", Match: []pdp.Condition{{Path: "member ; edits"}}, Unless: []pdp.Condition{{Path: "^bars"}}},
			{Name: "paid", Match: []pdp.Condition{{From: "object", Path: "^allowed(pay)", To: "any"}}},
			{Name: "suspect", Match: []pdp.Condition{{Path: "denied(*)"}}},
		},
		Rules: []pdp.Rule{
			{Principal: "editor", Object: "*", Actions: []string{"submit", "approve", "pay"}, Effect: "allow"},
			{Principal: "paid", Object: "*", Actions: []string{"pay"}, Effect: "deny"},
			{Principal: "suspect", Object: "*", Actions: []string{"approve"}, Effect: "deny"},
		},
		SeparationOfDuty: []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: []string{"submit", "approve"}}},
		ChineseWalls:     []pdp.ChineseWall{{Name: "w", Owner: "of", Class: "in"}},
	}
)

func serialEngine(t *testing.T, options pip.Options) (*pip.Graph, *pdp.Engine) {
	options.Logger, options.MaxStaleness = Quiet, time.Minute
	g := Must(pip.Open(t.Context(), serialModel, options))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	return g, Must(pdp.New(t.Context(), g, Must(pdp.Compile(serialModel, serialSpec))(t), pdp.CacheOptions{MaxEdges: 1000}))(t)
}

// Each sidecar has one caller, so each commit is one operation. Doing them again one at a time, in the log's order, must give the same.
func TestAFleetsCommitsAreSerialInTheOrderOfTheLog(t *testing.T) {
	t.Parallel()
	const sidecars, rounds = 4, 40
	f := newFleet(t)
	open := func() *postgres.Store {
		return Must(postgres.Open(t.Context(), f.url(), "default", store.Options{Log: Quiet}))(t)
	}
	reader := open()
	defer reader.Close()
	at := storetest.Position(t, reader)
	var graphs [sidecars]*pip.Graph
	var engines [sidecars]*pdp.Engine
	for i := range sidecars {
		graphs[i], engines[i] = serialEngine(t, pip.Options{Store: open()})
	}
	for round := range rounds {
		together(sidecars, func(i int) {
			random := rand.New(rand.NewPCG(uint64(round), uint64(i)))
			some := func(typ string, of int) string { return fmt.Sprintf("%s:%d-%d", typ, round, random.IntN(of)) }
			for step := range 16 {
				user, doc, team, firm := some("user", 2), some("doc", 3), some("team", 1), some("firm", 2)
				edges := []pip.Relationship{
					{From: user, Label: "member", To: team}, {From: team, Label: "edits", To: doc}, {From: doc, Label: "of", To: firm},
					{From: firm, Label: "in", To: some("sector", 1)}, {From: doc, Label: "bars", To: user},
				}
				var err error
				switch pick := random.IntN(12); {
				case step < 2:
					_, err = graphs[i].Write(t.Context(), edges[:2], nil)
				case pick < 3:
					_, err = graphs[i].Write(t.Context(), edges[2+pick:3+pick], nil)
				case pick == 3:
					_, err = graphs[i].Write(t.Context(), nil, edges[random.IntN(5):][:1])
				default:
					_, err = engines[i].Decide(t.Context(), pdp.Request{Subject: user, Object: doc, Action: []string{"submit", "approve", "pay"}[pick%3]})
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}

	g, engine := serialEngine(t, pip.Options{})
	permits := 0
	for more := true; more; {
		log := Must(reader.Since(t.Context(), at))(t)
		for _, entry := range log.Entries {
			at, more = entry.Position, log.More
			for _, e := range entry.Remove {
				Equal(t, Must(g.Apply(t.Context(), pip.Change{Remove: []pip.Relationship{pip.Relationship(e)}}))(t).Removed, 1)
			}
			for _, r := range entry.Add {
				added := pip.Addition{Edge: pip.Edge{Relationship: pip.Relationship(r.Relationship)}}
				Equal(t, Must(g.Apply(t.Context(), pip.Change{Add: []pip.Addition{added}}))(t).Added, 1)
			}
			permits += redo(t, g, engine, entry)
		}
	}
	var conflicts uint64
	for _, each := range graphs {
		OK(t, each.WaitFor(t.Context(), at.Revision))
		Equal(t, contents(each), contents(g))
		conflicts += each.System().Stats().Conflicts
	}
	if permits < 100 || conflicts < 50 {
		t.Fatalf("the test proves little: %d permits, %d conflicts", permits, conflicts)
	}
}

// redo makes the decision that a log entry records, and returns 1 if that is a permit.
func redo(t *testing.T, g *pip.Graph, engine *pdp.Engine, entry store.Entry) int {
	for _, r := range entry.Record {
		if kind, action, _ := schema.SplitHistoryLabel(r.Label); schema.TakesAction(kind) {
			d := Must(engine.Decide(t.Context(), pdp.Request{Subject: r.From, Object: r.To, Action: action}))(t)
			Equal(t, [3]any{entry.Revision, r.Relationship, d.Outcome == pdp.Permit}, [3]any{entry.Revision, r.Relationship, kind == schema.Allowed})
			if d.Outcome == pdp.Permit {
				return 1
			}
			return 0
		}
	}
	// A permit that is repeated after its object has gained an owner records only the wall's edges.
	OK(t, g.System().Import(t.Context(), store.Batch{Record: entry.Record}))
	return 0
}

func contents(g *pip.Graph) map[store.Relationship]bool {
	view, all := g.System().Latest(), map[store.Relationship]bool{}
	for e := range view.Edges() {
		all[view.Spell(e)] = true
	}
	return all
}
