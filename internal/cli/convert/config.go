package convert

import (
	"strings"
	"unicode"

	"github.com/rppm/rppm/internal/cli/convert/peer"
)

// config writes sidecar.yaml, in the order of the peer's model.
func (t *translation) config(origin string) []byte {
	var p page
	p.comment("", "Converted from the "+string(t.peer.Dialect)+" model in "+origin+".")
	p.line("# It has no listeners yet. To serve the AuthZEN API, add:")
	p.line(`#   api: {listen: "127.0.0.1:8181", admin_token_file: admin.token}`)
	p.line("version: 1\n\nmodel:\n  types: %s", words(t.model.Types))
	t.writeConditions(&p)
	t.writeLabels(&p)
	p.line("\nrelationships: [%s]\n\npolicy:", RelationshipsFile)
	p.line("  # A request tries only the principal of its own action and type.\n  matching: %s", t.spec.Matching)
	t.writePaths(&p)
	p.line("\n  principals:")
	for _, principal := range t.spec.Principals {
		p.line("    - {name: %s, match: %s}", word(principal.Name), word(principal.Match[0].Path))
	}
	p.line("\n  rules:")
	for _, rule := range t.spec.Rules {
		p.line("    - {principal: %s, object: %s, actions: %s, effect: %s}", word(rule.Principal), word(rule.Object), words(rule.Actions), rule.Effect)
	}
	return p.Bytes()
}

func (t *translation) writeConditions(p *page) {
	if len(t.peer.Conditions) > 0 {
		p.line("  conditions:")
	}
	for _, c := range t.peer.Conditions {
		name := t.conditions[c.Name]
		if name != c.Name {
			p.comment("    ", "This was "+c.Name+".")
		}
		params := make([]string, len(c.Params))
		for i, param := range c.Params {
			params[i] = word(param.Name) + ": " + word(param.Type)
		}
		p.line("    %s:\n      params: {%s}", word(name), strings.Join(params, ", "))
		// In a configuration, ${NAME} would be read from the environment.
		cel := strings.ReplaceAll(t.model.Conditions[name].CEL, "${", "$${")
		if strings.ContainsFunc(cel, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) || sentence(cel) == cel {
			p.line("      cel: %s", sentence(cel))
		} else {
			p.line("      cel: |-\n        %s", strings.ReplaceAll(cel, "\n", "\n        "))
		}
	}
}

func (t *translation) writeLabels(p *page) {
	p.line("  # A tuple is an edge from its subject to its object.\n  labels:")
	notes := map[string]string{}
	for _, r := range t.relations {
		for _, l := range t.links[r] {
			switch label := t.labels[l]; {
			case l.subjectRelation != "":
				notes[label] = r.Name + ", given to a #" + l.subjectRelation
			case label != r.Name:
				notes[label] = r.Name
			}
		}
	}
	for _, label := range t.labelOrder {
		if notes[label] != "" {
			p.comment("    ", "For tuples of "+notes[label]+".")
		}
		p.line("    %s: %s", word(label), words(t.model.Labels[label]))
	}
}

func (t *translation) writePaths(p *page) {
	p.line("\n  # Each path leads from a subject to an object. It is right for objects of the type that")
	p.line("  # starts its name; where types share a label, it may lead to others too.\n  paths:")
	first := true
	for _, typ := range t.peer.Types {
		for i, r := range typ.Relations {
			if i == 0 && !first {
				p.line("")
			}
			first = false
			t.writePath(p, r)
		}
	}
}

func (t *translation) writePath(p *page, r *peer.Relation) {
	p.comment("    ", r.Source)
	if !t.possible[r] {
		p.comment("    ", "No tuples could give "+r.String()+" to anyone, so it has no path and no rule.")
		return
	}
	for _, name := range append([]string{t.paths[r]}, t.parts[r]...) {
		p.line("    %s: %s", word(name), sentence(t.spec.Paths[name]))
	}
}
