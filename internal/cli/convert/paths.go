package convert

import (
	"strings"

	"github.com/rppm/rppm/internal/cli/convert/peer"
)

const (
	// maxPathBytes is the limit on a path's text, less room for the parentheses around it.
	maxPathBytes = 16_000
	// nobody is the path that matches no pair.
	nobody = "(self - self)"
)

// A phrase is a path's text. The zero phrase matches nobody, and is never written.
type phrase struct {
	text     string
	operator string // the loosest one that stands outside parentheses, if it is | & or -
}

var operators = map[peer.Op]string{peer.Union: " | ", peer.Intersection: " & ", peer.Exclusion: " - "}

// path writes a part of r's rule as a path from the subject to the object. Names stand only at
// its start, which is where the language allows recursion and searches fastest.
func (t *translation) path(r *peer.Relation, e *peer.Expr) phrase {
	if !t.canBeTrue(r, e) {
		return phrase{}
	}
	var parts []phrase
	switch e.Op {
	case peer.Self:
		return phrase{text: "self"}
	case peer.Computed:
		return phrase{text: t.paths[t.peer.Relation(r.Type, e.Name)]}
	case peer.Direct, peer.Arrow:
		return t.join(r, peer.Union, t.branches(r, e))
	case peer.All:
		return t.all(r, e)
	}
	for _, part := range e.Parts {
		if converted := t.path(r, part); converted.text != "" {
			parts = append(parts, converted)
		}
	}
	return t.join(r, e.Op, parts)
}

func (t *translation) branches(r *peer.Relation, leaf *peer.Expr) (branches []phrase) {
	seen := map[string]bool{}
	for _, s := range t.steps(r, leaf) {
		text := t.labels[s.link]
		if !s.direct {
			text = t.paths[s.before] + " ; " + text
		}
		if t.canTake(s) && !seen[text] {
			seen[text], branches = true, append(branches, phrase{text: text})
		}
	}
	return branches
}

// all must name every label of the relation that it follows: an edge that leads to nobody still counts against.
func (t *translation) all(r *peer.Relation, leaf *peer.Expr) phrase {
	var texts []string
	for _, branch := range t.branches(r, leaf) {
		texts = append(texts, branch.text)
	}
	steps, named := t.steps(r, leaf), map[string]bool{}
	for _, s := range steps {
		named[t.labels[s.link]] = named[t.labels[s.link]] || t.canTake(s)
	}
	for _, s := range steps {
		if label := t.labels[s.link]; !named[label] {
			named[label], texts = true, append(texts, nobody+" ; "+label)
		}
	}
	return phrase{text: "all(" + strings.Join(texts, " | ") + ")"}
}

func (t *translation) join(r *peer.Relation, op peer.Op, parts []phrase) phrase {
	if len(parts) == 1 {
		return parts[0]
	}
	operator, texts := operators[op], make([]string, len(parts))
	for i, part := range parts {
		texts[i] = part.text
		if part.operator != "" && (part.operator != operator || op == peer.Exclusion) {
			texts[i] = "(" + part.text + ")"
		}
	}
	if text := strings.Join(texts, operator); len(text) <= maxPathBytes {
		return phrase{text, operator}
	}
	// Too long for one path, so each half gets a name.
	first, second := parts[:len(parts)/2], parts[len(parts)/2:]
	secondOp := op
	if op == peer.Exclusion {
		secondOp = peer.Union
	}
	return phrase{t.name(r, t.join(r, op, first)) + operator + t.name(r, t.join(r, secondOp, second)), operator}
}

// name adds a named path for a part of r's.
func (t *translation) name(r *peer.Relation, part phrase) string {
	name := t.names.take(t.paths[r])
	t.spec.Paths[name], t.parts[r] = part.text, append(t.parts[r], name)
	return name
}
