package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A difference is a principal that a release matched and today's binary does not, or the reverse.
type difference struct {
	triple
	traits pathTraits
	// endsWhenSeparated means that the release agrees once separator follows each reversal.
	endsWhenSeparated bool
}

// separator changes no path's meaning. It keeps a compiler from sharing states between a reversal and what follows it.
const separator = " ; ^self"

// A correction is a result that a release got wrong.
type correction struct {
	name, release string
	// An example, in which n names q.
	path, relationships, subject, object string
	permitted                            bool // today
	// explains recognises it among the differences of random policies.
	explains func(difference) bool
}

func sharedStates(d difference) bool { return d.endsWhenSeparated }

var corrections = []correction{
	{
		name: "a named path after its own reversal", release: "14067d7",
		path: "^n ; n", relationships: "a:1,q,b:1 a:1,q,b:2", subject: "b:1", object: "b:2", permitted: true,
		explains: sharedStates,
	},
	{
		name: "a wildcard after its own reversal", release: "14067d7",
		path: "^w ; w", relationships: "a:1,w,b:1 a:*,w,b:2", subject: "b:1", object: "b:2", permitted: true,
		explains: sharedStates,
	},
	{
		name: "a reversed wildcard under all", release: "14067d7",
		path: "all(q ; ^w)", relationships: "a:1,q,b:1 a:2,w,b:1 a:*,w,b:2", subject: "a:1", object: "a:2",
		explains: func(d difference) bool { return d.traits&allEndsInReversedW != 0 },
	},
	{
		name: "a wildcard's edge taken for the own edge of a:*", release: "14067d7",
		path: "all(w)", relationships: "a:*,w,b:1", subject: "a:*", object: "b:1",
		explains: func(d difference) bool {
			canStartAtWildcard := slices.Contains(d.triple[:], "a:*") || d.traits&reversesW != 0
			return d.traits&allEndsInW != 0 && canStartAtWildcard
		},
	},
	{
		name: "a walk through entities that are not known", release: "14067d7",
		path: "^w ; (w ; ^w - self) ; w", relationships: "a:*,w,b:1", subject: "b:1", object: "b:1", permitted: true,
		explains: func(difference) bool { return false }, // the idle entities of a random policy serve as well as unknown ones
	},
}

func releasedProgram(t *testing.T, release string) string {
	return Must(harness.Find("sidecar-" + release))(t)
}

func TestEachListedCorrectionIsOne(t *testing.T) {
	t.Parallel()
	for _, c := range corrections {
		t.Run(c.name, func(t *testing.T) {
			p := &randomPolicy{language: withWildcards, policy: map[string]any{
				"paths":      map[string]string{"n": "q"},
				"principals": []any{map[string]string{"name": "p", "match": c.path}},
				"rules":      []any{map[string]any{"principal": "p", "object": "*", "actions": "*", "effect": "allow"}},
			}}
			for row := range strings.FieldsSeq(c.relationships) {
				p.relationships = append(p.relationships, row+p.terms(false))
			}
			permits := func(program string) bool {
				s := serveProgram(t, program, p.files(t, ""))
				return s.evaluateAll([]triple{{c.subject, "x", c.object}}, asDryRuns)[0].Outcome == "permit"
			}
			Equal(t, []bool{permits(releasedProgram(t, c.release)), permits(binary)}, []bool{!c.permitted, c.permitted})
		})
	}
}

func TestRandomPoliciesAreDecidedAsEachReleaseDecidedThem(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		release  string
		language language
	}{{"ad6ca21", firstLanguage}, {"14067d7", withoutWildcards}, {"14067d7", withWildcards}} {
		t.Run(fmt.Sprint(c.release, ", language ", c.language), func(t *testing.T) {
			t.Parallel()
			program, counts := releasedProgram(t, c.release), map[string]int{}
			for seed := range 8 {
				t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
					compareWithRelease(t, c.release, program, newRandomPolicy(seed, c.language), counts)
				})
			}
			t.Log(counts)
			if !t.Failed() && min(counts["permit"], counts["deny"], counts["not-applicable"]) < 50 {
				t.Fatal("the random cases are lopsided")
			}
		})
	}
}

// compareWithRelease adds to counts by outcome, and by correction.
func compareWithRelease(t *testing.T, release, program string, p *randomPolicy, counts map[string]int) {
	today, old := serve(t, p.files(t, "")), serveProgram(t, program, p.files(t, ""))
	separated := serveProgram(t, program, p.files(t, separator))
	triples := everyTriple(append(slices.Clone(joinedEntities), "a:*", "a:new", "b:new"), sharedActions)
	now, before := today.evaluateAll(triples, asDryRuns), old.evaluateAll(triples, asDryRuns)
	beforeSeparated := separated.evaluateAll(triples, asDryRuns)
	for i, q := range triples {
		counts[now[i].Outcome]++
		for _, d := range p.differences(q, now[i], before[i], beforeSeparated[i]) {
			at := slices.IndexFunc(corrections, func(c correction) bool { return c.release == release && c.explains(d) })
			if at < 0 {
				t.Fatalf("%v was %v, and is %v\n%v\n%v", q, before[i], now[i], p.policy, p.relationships)
			}
			counts[corrections[at].name]++
		}
	}
	if p.language == withWildcards {
		return // one corrected outcome would send the two histories apart
	}
	p.Shuffle(len(triples), func(i, j int) { triples[i], triples[j] = triples[j], triples[i] })
	Equal(t, today.evaluateAll(triples, forReal), separated.evaluateAll(triples, forReal))
	Equal(t, today.history(""), separated.history(""))
}

// differences blames each on a principal. One that no principal accounts for has no traits.
func (p *randomPolicy) differences(q triple, now, before, separated ruling) (all []difference) {
	if now.equal(before) {
		return nil
	}
	for name, traits := range p.traits {
		matches := func(r ruling) bool { return slices.Contains(r.Principals, name) }
		if p.language == withWildcards && matches(now) != matches(before) {
			all = append(all, difference{q, traits, matches(now) == matches(separated)})
		}
	}
	if len(all) == 0 {
		all = append(all, difference{triple: q, endsWhenSeparated: now.equal(separated)})
	}
	return all
}
