package convert

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/cli/scenario"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var worlds = flag.Uint64("worlds", 60, "how many random models to try in each peer's language")

type verdict int

const (
	no verdict = iota
	maybe
	yes
)

// verdicts holds one subject's answers, by object#relation.
type verdicts map[string]verdict

// answers works straight from the tuples, as the peers' manuals define each operator. It finds
// the least answers with the excluded sets held still, and repeats that until those are right too.
func (w *world) answers(q question) verdicts {
	for settled := (verdicts{}); ; {
		found := verdicts{}
		for grew := true; grew; {
			grew = false
			for _, d := range w.relations {
				for _, id := range ids {
					object := d.typ + ":" + id
					if v := w.evaluate(q, d, d.rule, object, found, settled); v > found[object+"#"+d.name] {
						found[object+"#"+d.name], grew = v, true
					}
				}
			}
		}
		if maps.Equal(found, settled) {
			return found
		}
		settled = found
	}
}

func (w *world) evaluate(q question, d *definition, t *term, object string, found, settled verdicts) verdict {
	var each []verdict
	switch t.kind {
	case "self":
		each = append(each, when(q.subject == object))
	case "name":
		each = append(each, found[object+"#"+t.name])
	case "this":
		for _, u := range w.live(d, object) {
			holds := when(u.subject == q.subject || u.wildcard && strings.HasPrefix(q.subject, u.typ+":"))
			if u.relation != "" {
				holds = found[u.user()]
			}
			each = append(each, min(holds, u.condition(q)))
		}
	case "any", "all":
		for _, u := range w.live(w.find(d.typ, t.over), object) {
			each = append(each, min(found[u.subject+"#"+t.name], u.condition(q)))
		}
	}
	for i, part := range t.parts {
		if t.kind == "-" && i > 0 {
			each = append(each, yes-w.evaluate(q, d, part, object, settled, settled))
		} else {
			each = append(each, w.evaluate(q, d, part, object, found, settled))
		}
	}
	switch {
	case len(each) == 0:
		return no
	case t.kind == "&" || t.kind == "-" || t.kind == "all":
		return slices.Min(each)
	}
	return slices.Max(each)
}

func when(holds bool) verdict {
	if holds {
		return yes
	}
	return no
}

func (w *world) live(d *definition, object string) (tuples []tuple) {
	for _, t := range w.tuples {
		if t.object == object && t.name == d.name && !t.expired && slices.Contains(d.forms, t.form) {
			tuples = append(tuples, t)
		}
	}
	return tuples
}

func (t tuple) condition(q question) verdict {
	limit := cmp.Or(t.limit, q.limit)
	if t.limited && (limit == 0 || q.level == 0) {
		return maybe
	}
	return when(!t.limited || q.level >= limit)
}

// dependsOn reports whether t, a part of d's rule, leads by any steps to target.
func (w *world) dependsOn(d *definition, t *term, target *definition, seen map[*definition]bool) bool {
	var next []*definition
	switch t.kind {
	case "name":
		next = append(next, w.find(d.typ, t.name))
	case "this":
		for _, f := range d.forms {
			next = append(next, w.find(f.typ, f.relation))
		}
	case "any", "all":
		for _, f := range w.find(d.typ, t.over).forms {
			next = append(next, w.find(f.typ, t.name))
		}
	}
	for _, used := range next {
		if used != nil && !seen[used] {
			if seen[used] = true; used == target || w.dependsOn(used, used.rule, target, seen) {
				return true
			}
		}
	}
	return slices.ContainsFunc(t.parts, func(part *term) bool { return w.dependsOn(d, part, target, seen) })
}

// mendParadoxes replaces each name that a relation excludes and that depends on it in turn. It reports whether there was one.
func (w *world) mendParadoxes(d *definition, t *term, excluded bool) (mended bool) {
	for i, part := range t.parts {
		mended = w.mendParadoxes(d, part, excluded || t.kind == "-" && i > 0) || mended
	}
	if !excluded || len(t.parts) > 0 || !w.dependsOn(d, t, d, map[*definition]bool{}) {
		return mended
	}
	if *t = *w.term(d, 0); w.oneIn(20) { // there may be no name that will do
		d.rule, d.forms = &term{kind: "this"}, []form{{typ: "user"}}
	}
	return true
}

func (w *world) questions() (questions []question) {
	for _, subject := range []string{"user:a", "user:b", "user:stranger", pick(w, objectTypes) + ":a", pick(w, objectTypes) + ":b"} {
		q := question{subject: subject, level: w.IntN(4), limit: w.IntN(4)}
		answers := w.answers(q)
		for _, d := range w.relations {
			for _, id := range ids {
				q.name, q.object = d.name, d.typ+":"+id
				// A store file has no way to assert that a parameter is missing.
				if q.want = answers[q.object+"#"+d.name]; w.spiceDB || q.want != maybe {
					questions = append(questions, q)
				}
			}
		}
	}
	return questions
}

// The evaluator's answers go into the peer's file as its assertions, and the converted scenario must pass.
func TestRandomModelsKeepTheirAnswers(t *testing.T) {
	for name, spiceDB := range map[string]bool{"store.fga.yaml": false, "validation.yaml": true} {
		t.Run(name, func(t *testing.T) {
			asked, split := map[verdict]int{}, 0
			for seed := range *worlds {
				w := newWorld(seed, spiceDB)
				for mended := true; mended; {
					mended = slices.ContainsFunc(w.relations, func(d *definition) bool { return w.mendParadoxes(d, d.rule, false) })
				}
				questions, spell := w.questions(), w.storeFile
				if spiceDB {
					spell = w.validationFile
				}
				dir := Dir(t, map[string]string{name: spell(questions)})
				project, steps, err := convertAndTest(t, filepath.Join(dir, name))
				if err != nil || steps != len(questions) {
					t.Fatalf("seed %d: %d steps for %d questions: %v\n%s\n%s", seed, steps, len(questions), err, spell(nil), project.Files[ConfigFile])
				}
				if err := w.compareSearches(t, filepath.Join(dir, "out", ConfigFile)); err != nil {
					t.Fatalf("seed %d: %v\n%s\n%s", seed, err, spell(nil), project.Files[ConfigFile])
				}
				for _, q := range questions {
					asked[q.want]++
				}
				if strings.Contains(string(project.Files[ConfigFile]), "; parent-") {
					split++
				}
			}
			t.Logf("%d denials, %d unknown, %d permits; %d models with a split label", asked[no], asked[maybe], asked[yes], split)
			if asked[yes]*25 < asked[no] || spiceDB && asked[maybe] == 0 || split == 0 {
				t.Error("the random models have become too dull to find a fault")
			}
		})
	}
}

// compareSearches gives every parameter, as a search has no answer where a check would have none.
func (w *world) compareSearches(t *testing.T, path string) error {
	cfg := Must(config.Load(path, config.Decisions))(t)
	graph := Must(pip.Open(t.Context(), cfg.Model, pip.Options{Files: cfg.Files}))(t)
	defer graph.Close()
	engine := Must(pdp.New(t.Context(), graph, cfg.Policy, cfg.Cache))(t)
	defer engine.Close()
	users, answers, params := []string{"user:*", "user:a", "user:b", "user:c"}, map[string]verdicts{}, map[string]any{"level": 2, "limit": 2}
	for _, user := range users {
		answers[user] = w.answers(question{subject: user, level: 2, limit: 2})
	}
	for _, d := range w.relations {
		request := pdp.Request{Subject: pick(w, users[1:]), Action: d.name, Object: d.typ + ":" + pick(w, ids), Params: params}
		objects := slices.DeleteFunc([]string{d.typ + ":a", d.typ + ":b", d.typ + ":c"}, func(object string) bool {
			return answers[request.Subject][object+"#"+d.name] != yes
		})
		if got, err := engine.SearchObjects(t.Context(), request, d.typ, pdp.Page{Limit: 10}); err != nil || !slices.Equal(got, objects) {
			return fmt.Errorf("%s %s %s: got %v and the error %v, want %v", request.Subject, d.name, d.typ, got, fmt.Sprint(err), objects)
		}
		got, err := engine.SearchSubjects(t.Context(), request, "user", pdp.Page{Limit: 10})
		for _, user := range users {
			// A user whom no tuple names is listed only as user:*.
			known := slices.ContainsFunc(w.tuples, func(u tuple) bool {
				return u.subject == user && slices.Contains(w.live(w.find(schema.TypeOf(u.object), u.name), u.object), u)
			})
			if listed, permitted := slices.Contains(got, user), answers[user][request.Object+"#"+d.name] == yes; err != nil || listed != permitted && (listed || known) {
				return fmt.Errorf("who has %s on %s: got %v and the error %v, which is wrong about %s", d.name, request.Object, got, fmt.Sprint(err), user)
			}
		}
	}
	return nil
}

// convertAndTest writes the project beside the file, runs its scenarios, and counts their steps.
func convertAndTest(t *testing.T, path string, tupleFiles ...string) (project *Project, steps int, err error) {
	if project, err = Convert(path, tupleFiles...); err != nil {
		return &Project{}, 0, err
	}
	folder := filepath.Join(filepath.Dir(path), "out")
	if err := project.Write(folder); err != nil {
		return project, 0, err
	}
	for name := range project.Files {
		if strings.HasPrefix(name, TestsFolder) {
			result, err := scenario.Run(t.Context(), filepath.Join(folder, name))
			if steps += result.Steps; err != nil {
				return project, steps, err
			}
		}
	}
	return project, steps, nil
}
