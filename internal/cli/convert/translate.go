package convert

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// matching tries only the principal of the relation that a request asks about, as the peers do.
const matching = "as-needed"

// A translation is a peer's model in our terms.
type translation struct {
	*analysis
	model   pip.Model
	spec    pdp.Spec
	checked *schema.Model

	names      namer // of labels and paths, which must differ
	labels     map[link]string
	labelOrder []string
	paths      map[*peer.Relation]string   // only for relations that are possible
	parts      map[*peer.Relation][]string // the further names that a long path needs
	conditions map[string]string           // ours by the peer's
}

func translate(model *peer.Model) (*translation, error) {
	t := &translation{
		analysis: analyse(model),
		model:    pip.Model{Labels: map[string][]string{}, Conditions: map[string]pip.Condition{}},
		spec:     pdp.Spec{Matching: matching, Paths: map[string]string{}},
		names:    namer{}, labels: map[link]string{}, conditions: map[string]string{},
		paths: map[*peer.Relation]string{}, parts: map[*peer.Relation][]string{},
	}
	if err := t.checkNames(); err != nil {
		return nil, err
	}
	if err := t.checkExclusions(); err != nil {
		return nil, err
	}
	t.chooseLabels()
	t.translateConditions()
	t.translateModel()
	t.translatePolicy()
	return t, t.compile()
}

// checkNames is about the names that must be kept: those of types, and those that become actions.
func (t *translation) checkNames() error {
	for _, typ := range t.peer.Types {
		if err := schema.CheckTypeName(typ.Name); err != nil {
			return typ.At.Problem("a type cannot be converted: %v", err)
		}
	}
	for _, r := range t.relations {
		if err := schema.CheckAction(r.Name); err != nil {
			return r.At.Problem("%.280s cannot be converted: %v", r, err)
		}
	}
	return nil
}

func (t *translation) translateConditions() {
	names := namer{}
	for _, keptOnly := range []bool{true, false} {
		for _, c := range t.peer.Conditions {
			if t.conditions[c.Name] != "" || keptOnly && schema.CheckName(c.Name) != nil {
				continue
			}
			converted := pip.Condition{Params: map[string]string{}, CEL: tidy(c.CEL)}
			for _, p := range c.Params {
				converted.Params[p.Name] = p.Type
			}
			t.conditions[c.Name] = names.take(c.Name)
			t.model.Conditions[t.conditions[c.Name]] = converted
		}
	}
}

// tidy drops the indentation and the empty lines of CEL, unless they may be inside a string.
func tidy(cel string) string {
	if strings.Contains(cel, `"""`) || strings.Contains(cel, "'''") {
		return strings.TrimSpace(cel)
	}
	var lines []string
	for line := range strings.Lines(cel) {
		line = strings.TrimSpace(line)
		if line != "" {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "\n")
}

func (t *translation) translateModel() {
	for _, typ := range t.peer.Types {
		t.model.Types = append(t.model.Types, typ.Name)
	}
	listed := map[[2]string]bool{}
	for _, r := range t.relations {
		for _, f := range r.Admits {
			label, pair := t.labels[link{r, f.Type, f.Relation}], f.Type
			if f.Wildcard {
				pair += ":*"
			}
			pair += " -> " + r.Type
			if f.Condition != "" {
				pair += " with " + t.conditions[f.Condition]
			}
			if t.model.Labels[label] == nil {
				t.labelOrder = append(t.labelOrder, label)
			}
			if key := [2]string{label, pair}; !listed[key] {
				listed[key], t.model.Labels[label] = true, append(t.model.Labels[label], pair)
			}
		}
	}
}

func (t *translation) translatePolicy() {
	possible := slices.DeleteFunc(slices.Clone(t.relations), func(r *peer.Relation) bool { return !t.possible[r] })
	for _, r := range possible {
		t.paths[r] = t.names.take(r.Type + "-" + r.Name)
	}
	for _, r := range possible {
		name := t.paths[r]
		t.spec.Paths[name] = t.path(r, r.Rule).text
		t.spec.Principals = append(t.spec.Principals, pdp.PrincipalRule{Name: name, Match: []pdp.Condition{{Path: name}}})
		t.spec.Rules = append(t.spec.Rules, pdp.Rule{Principal: name, Object: r.Type + ":*", Actions: []string{r.Name}, Effect: "allow"})
	}
}

// compile has the engine check the translation, and lays what it refuses at the definition that it came from.
func (t *translation) compile() (err error) {
	if t.checked, err = t.model.Compile(); err == nil {
		_, err = pdp.Compile(t.model, t.spec)
	}
	if err == nil {
		return nil
	}
	type origin struct {
		what string
		at   peer.Place
	}
	origins := map[string]origin{}
	for name, ours := range t.conditions {
		origins["model.conditions."+ours] = origin{"condition " + name, t.peer.Condition(name).At}
	}
	for _, r := range t.relations {
		for _, l := range t.links[r] {
			origins["model.labels."+t.labels[l]] = origin{r.String(), r.At}
		}
		for _, name := range append([]string{t.paths[r]}, t.parts[r]...) {
			origins["policy.paths."+name] = origin{r.String(), r.At}
		}
	}
	for i, principal := range t.spec.Principals {
		origins[fmt.Sprintf("policy.principals[%d]", i)] = origins["policy.paths."+principal.Name]
	}
	var problems problem.List
	for _, p := range problem.From(err) {
		field := p.Field
		for origins[field].what == "" && field != "" {
			field = field[:max(0, strings.LastIndexAny(field, ".["))]
		}
		if from := origins[field]; from.what != "" {
			problems = append(problems, from.at.Problem("%s cannot be converted: %s", from.what, p.Message))
		} else {
			problems = append(problems, problem.Problem{Message: "the model cannot be converted: " + p.Message})
		}
	}
	return problems
}
