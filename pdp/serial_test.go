package pdp_test

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/pip/disk"
)

func onDisk(t *testing.T) pip.Options { return pip.Options{Store: Must(disk.Open(t.TempDir()))(t)} }

func TestConflictingRequestsHaveOneWinner(t *testing.T) {
	wall, duty, once := allowing("always"), allowing("always"), allowing("always")
	wall.ChineseWalls = []pdp.ChineseWall{{Name: "cw", Owner: "d", Class: "m"}}
	duty.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: []string{"a0", "a1", "a2", "a3"}}}
	once.Principals[0].Unless = []pdp.Condition{{From: "object", Path: "^allowed(pay)", To: "any"}}
	var given []pip.Relationship
	for i := range 4 {
		given = append(given, edges(fmt.Sprintf("file:%d d company:%[1]d", i), fmt.Sprintf("company:%d m class:banks", i))...)
	}
	for name, c := range map[string]struct {
		spec    pdp.Spec
		request string // of the round and the rival
	}{
		"a wall":             {wall, "user:%d read file:%d"},
		"separation of duty": {duty, "user:ana a%[2]d file:r%[1]d"},
		"paid once":          {once, "user:%[2]d pay file:r%[1]d"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startOn(t, onDisk(t), wallModel, c.spec, caches[2], given...)
			for round := range 2000 {
				var winners atomic.Int32
				var rivals sync.WaitGroup
				for rival := range 4 {
					rivals.Go(func() {
						if d, err := s.Decide(t.Context(), request(fmt.Sprintf(c.request, round, rival))); err != nil {
							t.Error(err)
						} else if d.Outcome == pdp.Permit {
							winners.Add(1)
						}
					})
				}
				if rivals.Wait(); winners.Load() != 1 {
					t.Fatalf("round %d had %d winners", round, winners.Load())
				}
			}
		})
	}
}

// An operation can be run on the real system and on the reference.
type operation struct {
	real      func(system) (any, error)
	reference func(world) (any, world)
}

func (g generator) operation(t *testing.T, w world) operation {
	switch roll := g.IntN(20); {
	case roll < 3:
		add, remove := g.edges(g.IntN(2)), g.some(w, 1)
		return operation{
			func(s system) (any, error) { _, err := s.graph.Write(t.Context(), add, remove); return nil, err },
			func(w world) (any, world) { return nil, w.with(add, remove) },
		}
	case roll == 3:
		spec := g.spec()
		policy := Must(pdp.Compile(randomModel, spec))(t)
		return operation{
			func(s system) (any, error) { return nil, s.Reload(t.Context(), policy, nil) },
			func(w world) (any, world) { w.spec = spec; return nil, w },
		}
	case roll == 4:
		from := g.pick(entities[:4]...)
		return operation{
			func(s system) (any, error) {
				_, err := s.graph.EraseHistory(t.Context(), pip.Filter{From: from})
				return nil, err
			},
			func(w world) (any, world) { return nil, w.erase(from) },
		}
	}
	r := g.request()
	return operation{
		func(s system) (any, error) { d, err := s.Decide(t.Context(), r); return answerOf(d), err },
		func(w world) (any, world) { return w.decide(r) },
	}
}

func TestConcurrentDecisionsWritesAndReloadsAreLinearizable(t *testing.T) {
	const clients, each = 4, 15
	seeds(t, 60, func(t *testing.T, g generator, seed int) {
		initial, given := randomWorld(g)
		options := onDisk(t)
		options.SyncAlways = seed%5 == 4
		s := startOn(t, options, randomModel, initial.spec, caches[seed%len(caches)], given...)

		calls := make([]porcupine.Operation, clients*each)
		for i := range calls {
			calls[i] = porcupine.Operation{ClientId: i / each, Input: g.operation(t, initial)}
		}
		var clock atomic.Int64
		var running sync.WaitGroup
		for client := range clients {
			running.Go(func() {
				for i := client * each; i < (client+1)*each; i++ {
					var err error
					calls[i].Call = clock.Add(1)
					if calls[i].Output, err = calls[i].Input.(operation).real(s); err != nil {
						t.Error(err)
					}
					calls[i].Return = clock.Add(1)
				}
			})
		}
		running.Wait()
		// The history at the end has to be that of the same order.
		calls = append(calls, porcupine.Operation{
			Call: clock.Add(1), Return: clock.Add(1), Output: s.history(t),
			Input: operation{reference: func(w world) (any, world) { return w.history(), w }},
		})

		linearizable := porcupine.CheckOperations(porcupine.Model{
			Init: func() any { return initial },
			Step: func(state, input, output any) (bool, any) {
				want, next := input.(operation).reference(state.(world))
				return reflect.DeepEqual(output, want), next
			},
			Equal: func(a, b any) bool {
				return maps.Equal(a.(world).edges, b.(world).edges) && reflect.DeepEqual(a.(world).spec, b.(world).spec)
			},
		}, calls)
		Equal(t, linearizable, true)
	})
}

// A post-check runs between the first look at the graph and the record, so it can stage each race exactly.
func TestWhatHappensDuringADecision(t *testing.T) {
	during := func(s system, words string, meanwhile func()) (d pdp.Decision, checks int) {
		r := request(words)
		r.PostCheck = func(_ context.Context, _, _, _ string, principals []string) (bool, error) {
			if checks++; checks == 1 {
				meanwhile()
			}
			return len(principals) == 1, nil
		}
		return Must(s.Decide(t.Context(), r))(t), checks
	}
	duty := allowing("always")
	duty.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: actions}}

	t.Run("a reload starts to read its history", func(t *testing.T) {
		s := start(t, randomModel, allowing("always"), caches[2])
		d, _ := during(s, "a:1 x b:1", func() { OK(t, s.Reload(t.Context(), Must(pdp.Compile(randomModel, duty))(t), nil)) })
		Equal(t, d.Outcome, pdp.Permit)
		Equal(t, s.ask(t, "a:1 y b:1").Outcome, pdp.Deny)
	})
	t.Run("its principals change", func(t *testing.T) {
		spec := duty
		spec.Principals = append(spec.Principals, pdp.PrincipalRule{Name: "suspect", Match: []pdp.Condition{{Path: "q"}}})
		s := start(t, randomModel, spec, caches[2])
		d, checks := during(s, "a:1 x b:1", func() { Must(s.graph.Write(t.Context(), edges("a:1 q b:1"), nil))(t) })
		Equal(t, [2]any{d.DecidedBy, checks}, [2]any{pdp.ByPostCheck, 2})
		Equal(t, s.history(t), edgeSet{edge("a:1 denied(x) b:1"): true})
	})
}
