package pdp_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/review"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func (s system) view(t *testing.T) *graph.View { return Must(s.graph.System().View())(t) }

func rulebook(model pip.Model, spec pdp.Spec) review.Rulebook {
	return review.Rulebook{Model: model, Policy: spec, Actions: actions}
}

// diffRows returns the rows by "SUBJECT ACTION OBJECT".
func diffRows(t *testing.T, old, next *review.World, listing review.Listing) map[string]review.Row {
	rows := map[string]review.Row{}
	summary := Must(review.Diff(t.Context(), old, next, review.Selection{Subject: listing.Subject, Object: listing.Object}, review.Output{
		Row: func(r review.Row) error {
			rows[r.Subject+" "+r.Action+" "+r.Object] = r
			return nil
		},
		Progress: func(int, int) error { return nil },
	}))(t)
	Equal(t, summary.Count, len(rows))
	return rows
}

// An ability is what dry runs of one triple show.
type ability struct {
	always, sometimes, inDoubt bool
}

// abilities decides each triple. It asks about an action that no policy names in place of "*".
func (s system) abilities(t *testing.T, listing review.Listing, known []string, names *strings.Replacer) map[string]ability {
	all := map[string]ability{}
	listing.Actions = append(slices.Clone(actions), eval.OtherActions)
	eachTriple(listing, known, func(words string, r pdp.Request) {
		r.Subject, r.Object, r.Action = names.Replace(r.Subject), names.Replace(r.Object), strings.Replace(r.Action, "*", "other", 1)
		d, err := s.Decide(t.Context(), r)
		a := ability{always: d.Outcome == pdp.Permit, inDoubt: errors.Is(err, pdp.ErrUnknown)}
		if !a.inDoubt {
			OK(t, err)
		}
		for i := 0; i < 4 && a.inDoubt; i++ {
			r.Params = map[string]any{"x": 5 * (i % 2), "limit": 9 * (i / 2)}
			d, _ := s.Decide(t.Context(), r) // it may still be in doubt
			a.sometimes = a.sometimes || d.Outcome == pdp.Permit
		}
		all[words] = a
	})
	return all
}

// checkDiff adds the rows to counts by their change.
func checkDiff(t *testing.T, rows map[string]review.Row, before, after map[string]ability, counts map[string]int) {
	for words, was := range before {
		is, row := after[words], rows[words]
		delete(rows, words)
		sure := !was.inDoubt && !is.inDoubt
		want := ""
		switch {
		case was.always && !is.always, was.sometimes && !is.always && !is.inDoubt:
			want = review.Lost
		case is.always && !was.always, is.sometimes && !was.always && !was.inDoubt:
			want = review.Gained
		case !sure:
			want = row.Change // it may be permitted for some request that was not tried
		}
		if row.Change != want || sure && row.DependsOn != "" || row.Change != "" && (was.sometimes || is.sometimes) && row.DependsOn == "" {
			t.Fatalf("%s was %+v and is %+v, but its row is %+v", words, was, is, row)
		}
		counts[row.Change]++
	}
	Equal(t, rows, nil)
}

func TestADiffIsWhatAReloadChanges(t *testing.T) {
	counts := map[string]int{}
	seeds(t, 300, func(t *testing.T, g generator, seed int) {
		spec, changed, listing := g.spec(), g.spec(), g.listing()
		s, known := startPlain(t, g, spec)
		for range 12 {
			Must(s.Decide(t.Context(), pdp.Request{Subject: g.pick(known...), Action: g.pick(actions...), Object: g.pick(known...)}))(t)
		}
		if seed%3 == 0 {
			changed = spec
			changed.Rules = spec.Rules[1:]
		}
		for _, e := range entities {
			if strings.Contains(fmt.Sprint(changed), e) && !slices.Contains(known, e) {
				known = append(known, e)
			}
		}
		old := &review.World{Rulebook: rulebook(randomModel, spec), View: s.view(t)}
		facts := review.Facts{Relationships: old.View, History: review.StoredHistory(t.Context(), s.graph.System())}
		rows := diffRows(t, old, Must(review.Build(t.Context(), rulebook(randomModel, changed), facts))(t), listing)

		// A row for type:* must hold for an entity that nobody has heard of.
		known, unheardOf := append(known, "a:*", "b:*"), strings.NewReplacer("*", "new")
		before := s.abilities(t, listing, known, unheardOf)
		OK(t, s.Reload(t.Context(), Must(pdp.Compile(randomModel, changed))(t), nil))
		checkDiff(t, rows, before, s.abilities(t, listing, known, unheardOf), counts)
	})
	if !t.Failed() && min(counts[review.Gained], counts[review.Lost]) < 1000 {
		t.Fatalf("the random cases are lopsided: %v", counts)
	}
}

func TestADiffIsWhatAReloadChangesInTheWholeLanguage(t *testing.T) {
	counts := map[string]int{}
	seeds(t, 200, func(t *testing.T, g generator, seed int) {
		w, listing := startRich(t, g), g.listing()
		for range 4 {
			w.write(g)
		}
		known, same := append(universe[:], "b:*"), strings.NewReplacer()
		old := &review.World{Rulebook: rulebook(termModel, w.world.spec), View: w.view(t)}
		before := w.abilities(t, listing, known, same)

		if seed%3 > 0 {
			w.world.spec = g.richSpec()
			w.policy = Must(pdp.Compile(termModel, w.world.spec))(t)
		}
		w.setFiles(g.fileCopies(slices.Clone(w.filed[len(w.filed)/4:]), 4))
		next := Must(review.Build(t.Context(), rulebook(termModel, w.world.spec), review.Facts{
			Relationships: old.View, Instead: w.view(t), Replaced: []graph.HolderKind{graph.FileHolder},
			History: review.StoredHistory(t.Context(), w.graph.System()),
		}))(t)
		checkDiff(t, diffRows(t, old, next, listing), before, w.abilities(t, listing, known, same), counts)
	})
	if !t.Failed() && (min(counts[review.Gained], counts[review.Lost]) < 500 || counts[review.Changed] < 20) {
		t.Fatalf("the random cases are lopsided: %v", counts)
	}
}
