package lint

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// A footing is a denial, and the kinds of edge on which it rests.
type footing struct {
	denial
	steps []step // all those of its path
}

func (f footing) restsOn(s step) bool {
	return s.pair.From != "" && f.labels[s.label] && s.subtracted == f.subtracted
}

// removableDenials finds the effects that can lift a denial.
func (l *linter) removableDenials() {
	var effects []effect
	for i := range l.file.Routes {
		all := effectsOf(i, &l.file.Routes[i])
		for _, e := range all {
			if e.key != "add" && !e.clearsNewEntity(all) {
				effects = append(effects, e)
			}
		}
	}
	if len(effects) == 0 {
		return
	}
	footings := l.footings()
	for _, e := range effects {
		warned := map[string]bool{}
		for _, f := range footings {
			at := slices.IndexFunc(f.steps, func(s step) bool { return f.restsOn(s) && l.lifts(e, f, s) })
			if at < 0 || warned[f.field] {
				continue
			}
			warned[f.field] = true
			s := f.steps[at]
			l.warnings.Warn(warning.RemovableDenial, problem.Problem{
				Field: e.field, Related: l.firstRuleFor(f.principal),
				Message: fmt.Sprintf("the denial at %s rests on %s (%s -> %s), which this effect can remove, "+
					"so whoever may use this route can lift the denial; if that is not meant, hold it in a file or a source",
					f.field, s.label, s.pair.From, s.pair.To),
			})
		}
	}
}

// clearsNewEntity reports a forget on the route that creates the entity, which is there in case the service reuses an id.
func (e effect) clearsNewEntity(siblings []effect) bool {
	addsToIt := func(other effect) bool { return other.key == "add" && slices.Contains(other.ends, e.ends[0]) }
	return e.key == "forget" && e.hasResponseID(e.ends[0]) && slices.ContainsFunc(siblings, addsToIt)
}

// mayHaveLabel takes a template for any label, unless it is one variable that where restricts.
func (e effect) mayHaveLabel(label string) bool {
	if !isTemplate(e.label) {
		return e.label == label
	}
	restriction, restricted := e.route.Where[strings.Trim(e.label, "{}")]
	fits, err := regexp.MatchString(`\A(?:`+restriction+`)\z`, label)
	return fits || !restricted || err != nil
}

func (l *linter) footings() (all []footing) {
	denials := l.denials()
	for field, c := range l.requirements {
		denials = append(denials, denial{field: field, labels: l.polarity(c).Against, subtracted: true, Condition: c})
	}
	for _, d := range denials {
		e, err := pathcond.Parse(d.Path)
		if err != nil || len(d.labels) == 0 {
			continue
		}
		typesAt := func(end string) typeSet {
			// Under first-match, a principal also matters on objects for which it has no rule.
			if end == "object" && d.principal != "" && l.policy.Matching != firstMatch {
				return l.objectTypes(d.principal)
			}
			return l.types.typesOf(end)
		}
		all = append(all, footing{d, l.types.stepsOf(e, typesAt(d.From), typesAt(cmp.Or(d.To, "object")))})
	}
	return all
}

func (l *linter) firstRuleFor(principal string) string {
	at := slices.IndexFunc(l.policy.Rules, func(r pdp.Rule) bool { return r.Principal == principal })
	if at < 0 {
		return ""
	}
	return fmt.Sprintf("policy.rules[%d]", at)
}

// lifts reports whether an effect can take away an edge of the denial's, and leave something that it guarded.
func (l *linter) lifts(e effect, f footing, s step) bool {
	fits := func(end, typ string) bool { return l.canBe(e.route, end, typ) }
	if e.key == "forget" {
		return slices.ContainsFunc([]string{s.pair.From, s.pair.To}, func(typ string) bool {
			harmless := f.onlyAsObject(typ) && l.shutsWhenForgotten(f.denial, typ)
			return fits(e.ends[0], typ) && !harmless
		})
	}
	if !e.mayHaveLabel(s.label) {
		return false
	}
	from, to := e.ends[0], e.ends[1]
	if l.types.model.Labels[s.label].Symmetric {
		return fits(from, s.pair.From) && fits(to, s.pair.To) || fits(to, s.pair.From) && fits(from, s.pair.To)
	}
	endsElsewhere := strings.TrimSpace(f.Path) == s.label && f.principal != "" && isEntity(f.To) && isEntity(to) && f.To != to
	return fits(from, s.pair.From) && fits(to, s.pair.To) && !endsElsewhere
}

func isEntity(end string) bool { return strings.Contains(end, ":") && !isTemplate(end) }

// canBe reports whether an end of one of the route's effects can be an entity of a type.
func (l *linter) canBe(route *settings.Route, end, typ string) bool {
	switch end {
	case schema.Any:
		return true
	case "{object}":
		return schema.TypeOf(route.Object) == typ
	case "{subject}":
		return slices.ContainsFunc(l.file.Subject, func(s settings.SubjectSource) bool { return subjectType(s) == typ })
	}
	return schema.TypeOf(end) == typ
}

// onlyAsObject reports whether the request's object is the only entity of a type on the denial's walks.
func (f footing) onlyAsObject(typ string) bool {
	fromObject, toObject := f.From == "object", cmp.Or(f.To, "object") == "object"
	if fromObject == toObject {
		return false
	}
	return every(f.steps, func(s step) bool {
		farther := s.pair.To // from the object
		if s.backward == fromObject {
			farther = s.pair.From
		}
		return farther != "" && farther != typ
	})
}

// shutsWhenForgotten reports whether an object of a type is refused anyway, once it has no relationships.
func (l *linter) shutsWhenForgotten(d denial, typ string) bool {
	return slices.Contains(d.covers, typ) || every(l.policy.Rules, func(r pdp.Rule) bool {
		aboutType := r.Object == schema.Any || schema.TypeOf(r.Object) == typ
		return r.Effect != "allow" || !aboutType || !l.matchesUnknown(r.Principal, typ)
	})
}
