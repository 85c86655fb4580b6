package convert

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// The types here share nothing with the converter's, so that a misreading cannot hide in both.

// A world is a random model with its tuples.
type world struct {
	*rand.Rand
	spiceDB   bool
	relations []*definition
	tuples    []tuple
}

type definition struct {
	typ, name string
	forms     []form
	rule      *term
}

type form struct {
	typ, relation                string
	wildcard, limited, temporary bool
}

type term struct {
	kind       string // this, nil, self, name, any, all, or an operator of SpiceDB's
	name, over string
	parts      []*term
}

type tuple struct {
	form
	object, name, subject string
	limit                 int // stored with the tuple, for the condition level >= limit; 0 if it is not
	expired               bool
}

// Few names among few types, so that one name often means different things.
var (
	objectTypes   = []string{"doc", "folder", "team"}
	relationNames = []string{"parent", "member", "viewer", "owner", "admin"}
	ids           = []string{"a", "b", "c"}
)

func pick[T any](w *world, from []T) T { return from[w.IntN(len(from))] }

func (w *world) oneIn(n int) bool { return w.IntN(n) == 0 }

func (w *world) find(typ, name string) *definition {
	if i := slices.IndexFunc(w.relations, func(d *definition) bool { return d.typ == typ && d.name == name }); i >= 0 {
		return w.relations[i]
	}
	return nil
}

func newWorld(seed uint64, spiceDB bool) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 16)), spiceDB: spiceDB}
	for _, typ := range objectTypes {
		for _, name := range relationNames {
			if name == "parent" || !w.oneIn(5) {
				w.relations = append(w.relations, &definition{typ: typ, name: name})
			}
		}
	}
	for _, d := range w.relations {
		if d.name == "parent" || w.oneIn(2) {
			d.rule = &term{kind: "this"}
			w.addForms(d)
		}
	}
	for _, d := range w.relations {
		if d.rule != nil {
			continue
		}
		rule := w.term(d, 2)
		if first := firstLeaf(rule); !spiceDB && !w.oneIn(3) { // the only place where OpenFGA's language allows it
			*first = term{kind: "this"}
			w.addForms(d)
		}
		d.rule = rule
	}
	for range 40 + w.IntN(80) {
		w.addTuple()
	}
	return w
}

func firstLeaf(t *term) *term {
	if len(t.parts) > 0 {
		return firstLeaf(t.parts[0])
	}
	return t
}

func (w *world) addForms(d *definition) {
	for range 1 + w.IntN(3) {
		f := form{typ: "user", limited: w.oneIn(5), temporary: w.spiceDB && w.oneIn(5)}
		switch set := pick(w, w.relations); {
		case d.name == "parent" && (!w.spiceDB || !w.oneIn(4)), w.oneIn(8):
			f.typ, f.wildcard = set.typ, d.name != "parent" && w.oneIn(3)
		case d.name == "parent", w.oneIn(4):
			f.typ, f.relation = set.typ, set.name
		default:
			f.wildcard = w.oneIn(5)
		}
		if !slices.Contains(d.forms, f) {
			d.forms = append(d.forms, f)
		}
		// The same relation of another type, which is where a shared label can go wrong.
		if f.typ = pick(w, objectTypes); w.find(f.typ, f.relation) != nil && !slices.Contains(d.forms, f) {
			d.forms = append(d.forms, f)
		}
	}
}

func (w *world) term(d *definition, depth int) *term {
	if depth > 0 && !w.oneIn(4) {
		t := &term{kind: pick(w, []string{"+", "+", "&", "-"})}
		for len(t.parts) < 2 || len(t.parts) < 4 && w.oneIn(4) && (w.spiceDB || t.kind != "-") {
			t.parts = append(t.parts, w.term(d, depth-1-w.IntN(2)))
		}
		return t
	}
	if w.spiceDB && w.oneIn(6) {
		return &term{kind: pick(w, []string{"nil", "self", "self"})}
	}
	for {
		other, over := pick(w, w.relations), w.find(d.typ, pick(w, []string{"parent", "parent", "owner"}))
		switch {
		case other.typ == d.typ && w.oneIn(2):
			return &term{kind: "name", name: other.name}
		case !w.canFollow(over, other):
		case w.spiceDB && w.oneIn(3):
			return &term{kind: "all", name: other.name, over: over.name}
		default:
			return &term{kind: "any", name: other.name, over: over.name}
		}
	}
}

// canFollow holds the peers' rules for the left of an arrow.
func (w *world) canFollow(over, to *definition) bool {
	if over == nil || over.rule == nil || over.rule.kind != "this" || slices.ContainsFunc(over.forms, func(f form) bool { return f.wildcard }) {
		return false
	}
	return w.spiceDB || !slices.ContainsFunc(over.forms, func(f form) bool { return f.relation != "" }) &&
		slices.ContainsFunc(over.forms, func(f form) bool { return f.typ == to.typ })
}

func (w *world) addTuple() {
	d := pick(w, w.relations)
	if len(d.forms) == 0 {
		return
	}
	t := tuple{form: pick(w, d.forms), object: d.typ + ":" + pick(w, ids), name: d.name}
	if other := pick(w, w.relations); len(other.forms) > 0 && w.oneIn(12) { // one that may not be admitted
		t.form = pick(w, other.forms)
	}
	if t.subject = t.typ + ":" + pick(w, ids); t.wildcard {
		t.subject = t.typ + ":*"
	}
	if t.expired = t.temporary && w.oneIn(2); t.limited {
		t.limit = w.IntN(4)
	}
	if !slices.ContainsFunc(w.tuples, func(u tuple) bool { return u.object == t.object && u.name == t.name && u.user() == t.user() }) {
		w.tuples = append(w.tuples, t)
	}
}

func (t tuple) user() string { return strings.TrimSuffix(t.subject+"#"+t.relation, "#") }

func (f form) String() string {
	text := strings.TrimSuffix(f.typ+"#"+f.relation, "#")
	if f.wildcard {
		text += ":*"
	}
	with := " with "
	if f.limited {
		text, with = text+" with cleared", " and "
	}
	if f.temporary {
		text += with + "expiration"
	}
	return text
}

func (d *definition) spellForms(separator string) string {
	var texts []string
	for _, f := range d.forms {
		texts = append(texts, f.String())
	}
	return strings.Join(texts, separator)
}

func (t *term) inOpenFGA(d *definition) string {
	switch t.kind {
	case "this":
		return "[" + d.spellForms(", ") + "]"
	case "name":
		return t.name
	case "any":
		return t.name + " from " + t.over
	}
	var texts []string
	for _, part := range t.parts {
		if texts = append(texts, part.inOpenFGA(d)); len(part.parts) > 0 {
			texts[len(texts)-1] = "(" + texts[len(texts)-1] + ")"
		}
	}
	return strings.Join(texts, map[string]string{"+": " or ", "&": " and ", "-": " but not "}[t.kind])
}

// inSpiceDB writes only the parentheses that SpiceDB's precedence needs.
func (t *term) inSpiceDB() string {
	switch t.kind {
	case "nil", "self":
		return t.kind
	case "name":
		return t.name
	case "any":
		return t.over + "->" + t.name
	case "all":
		return t.over + ".all(" + t.name + ")"
	}
	const loosestFirst = "-&+"
	var texts []string
	for i, part := range t.parts {
		text := part.inSpiceDB()
		if inner, outer := strings.Index(loosestFirst, part.kind), strings.Index(loosestFirst, t.kind); inner >= 0 && (inner < outer || inner == outer && i > 0) {
			text = "(" + text + ")"
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, " "+t.kind+" ")
}

// A question has a context that gives level and limit, or leaves out those that are 0.
type question struct {
	subject, name, object string
	level, limit          int
	want                  verdict
}

func (q question) context() string {
	var given []string
	if q.level > 0 {
		given = append(given, fmt.Sprintf(`"level": %d`, q.level))
	}
	if q.limit > 0 {
		given = append(given, fmt.Sprintf(`"limit": %d`, q.limit))
	}
	return "{" + strings.Join(given, ", ") + "}"
}

func (w *world) storeFile(questions []question) string {
	text := &strings.Builder{}
	text.WriteString("model: |\n  model\n    schema 1.1\n  type user\n")
	for _, d := range w.relations {
		if d.name == "parent" {
			fmt.Fprintf(text, "  type %s\n    relations\n", d.typ)
		}
		fmt.Fprintf(text, "      define %s: %s\n", d.name, d.rule.inOpenFGA(d))
	}
	text.WriteString("  condition cleared(level: int, limit: int) { level >= limit }\ntuples:\n")
	for _, t := range w.tuples {
		fmt.Fprintf(text, "  - {user: %q, relation: %s, object: %q", t.user(), t.name, t.object)
		if t.limited {
			fmt.Fprintf(text, ", condition: {name: cleared, context: %s}", question{limit: t.limit}.context())
		}
		text.WriteString("}\n")
	}
	text.WriteString("tests:\n  - check:\n")
	for _, q := range questions {
		fmt.Fprintf(text, "    - {user: %q, object: %q, context: %s, assertions: {%s: %t}}\n", q.subject, q.object, q.context(), q.name, q.want == yes)
	}
	return text.String()
}

func (w *world) validationFile(questions []question) string {
	text := &strings.Builder{}
	text.WriteString("schema: |\n  use expiration\n  use self\n  caveat cleared(level int, limit int) { level >= limit }\n  definition user {\n")
	for _, d := range w.relations {
		if d.name == "parent" {
			fmt.Fprintf(text, "  }\n  definition %s {\n", d.typ)
		}
		if d.rule.kind == "this" {
			fmt.Fprintf(text, "    relation %s: %s\n", d.name, d.spellForms(" | "))
		} else {
			fmt.Fprintf(text, "    permission %s = %s\n", d.name, d.rule.inSpiceDB())
		}
	}
	text.WriteString("  }\nrelationships: |\n")
	for _, t := range w.tuples {
		fmt.Fprintf(text, "  %s#%s@%s", t.object, t.name, t.user())
		if t.limited {
			fmt.Fprintf(text, "[cleared:%s]", question{limit: t.limit}.context())
		}
		if t.temporary {
			fmt.Fprintf(text, "[expiration:%d-01-01T00:00:00Z]", map[bool]int{true: 2001, false: 2201}[t.expired])
		}
		text.WriteString("\n")
	}
	text.WriteString("assertions:\n")
	for want, key := range []string{no: "assertFalse", maybe: "assertCaveated", yes: "assertTrue"} {
		fmt.Fprintf(text, "  %s:\n", key)
		for _, q := range questions {
			if q.want == verdict(want) {
				fmt.Fprintf(text, "    - '%s#%s@%s with %s'\n", q.object, q.name, q.subject, q.context())
			}
		}
	}
	return text.String()
}
