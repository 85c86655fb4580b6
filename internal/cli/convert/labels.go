package convert

import (
	"regexp"
	"slices"
	"strconv"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/schema"
)

// Types share the label of a relation's name, so that edges read as the tuples did. A relation's
// path is therefore right only where it ends at an entity of the relation's own type: folder-viewer
// may also lead to a doc, over a viewer edge. Rules name the type, which settles it at the end of
// a request. In the middle of a path, the next label must settle it. So a label that may start at
// several types is split by type, unless no path before it can stray to another of them.

// maxSharing is where comparing each pair of a label's types would cost more than it is worth.
const maxSharing = 16

// A labelKey is all that the edges of one label have in common. Unless it is split, subjectType is empty.
type labelKey struct{ relation, subjectType, subjectRelation string }

// A slot is the tuples of one relation with one subject relation. It is split as a whole or not at all.
type slot struct {
	of              *peer.Relation
	subjectRelation string
}

func (l link) slot() slot { return slot{l.of, l.subjectRelation} }
func (l link) shared() labelKey {
	return labelKey{relation: l.of.Name, subjectRelation: l.subjectRelation}
}

// chooseLabels names the label of each link.
func (t *translation) chooseLabels() {
	split := t.slotsToSplit()
	keys, named := map[link]labelKey{}, map[labelKey]string{}
	for _, r := range t.relations {
		for _, l := range t.links[r] {
			key := l.shared()
			if split[l.slot()] {
				key.subjectType = l.subjectType
			}
			keys[l] = key
		}
	}
	// Names that can stay as they are come first, so that a made-up one never takes their place.
	for _, keptOnly := range []bool{true, false} {
		for _, r := range t.relations {
			for _, l := range t.links[r] {
				key := keys[l]
				if named[key] == "" && (!keptOnly || key.String() == r.Name && schema.CheckName(r.Name) == nil) {
					named[key] = t.names.take(key.String())
				}
				t.labels[l] = named[key]
			}
		}
	}
}

func (k labelKey) String() string {
	name := k.relation
	if k.subjectRelation != "" {
		name += "-via"
	}
	for _, part := range []string{k.subjectType, k.subjectRelation} {
		if part != "" {
			name += "-" + part
		}
	}
	return name
}

func (a *analysis) slotsToSplit() map[slot]bool {
	split, ends := map[slot]bool{}, map[*peer.Relation]map[string]bool{}
	objectTypes := map[labelKey][]string{}
	for _, r := range a.relations {
		for _, l := range a.links[r] {
			objectTypes[l.shared()] = append(objectTypes[l.shared()], r.Type)
		}
	}
	strays := func(s, other step) bool {
		if ends[s.before] == nil {
			ends[s.before] = a.endTypes(s.before, objectTypes)
		}
		return s != other && (ends[s.before][other.subjectType] || ends[s.before][schema.Any]) && (!plain(s.before) || !plain(other.before))
	}
	for _, r := range a.relations {
		r.Rule.Leaves(func(leaf *peer.Expr, _ bool) {
			bySlot := map[slot][]step{}
			for _, s := range a.steps(r, leaf) {
				if !s.direct {
					bySlot[s.slot()] = append(bySlot[s.slot()], s)
				}
			}
			for key, steps := range bySlot {
				split[key] = split[key] || len(steps) > maxSharing || len(steps) > 1 && slices.ContainsFunc(steps, func(s step) bool {
					return a.possible[s.before] && slices.ContainsFunc(steps, func(other step) bool { return strays(s, other) })
				})
			}
		})
	}
	return split
}

// endTypes returns the types at which r's path might end if no label were split, or schema.Any for all.
func (a *analysis) endTypes(r *peer.Relation, objectTypes map[labelKey][]string) map[string]bool {
	ends, seen, last := map[string]bool{}, map[*peer.Relation]bool{r: true}, map[labelKey]bool{}
	for todo := []*peer.Relation{r}; len(todo) > 0; todo = todo[1:] {
		r := todo[0]
		r.Rule.Leaves(func(leaf *peer.Expr, excluded bool) {
			switch used := a.peer.Relation(r.Type, leaf.Name); {
			case excluded:
			case leaf.Op == peer.Self:
				ends[schema.Any] = true
			case leaf.Op == peer.Computed && !seen[used]:
				seen[used], todo = true, append(todo, used)
			default:
				for _, s := range a.steps(r, leaf) {
					last[s.shared()] = true
				}
			}
		})
	}
	for key := range last {
		for _, typ := range objectTypes[key] {
			ends[typ] = true
		}
	}
	return ends
}

// plain reports whether r is nothing but tuples of single subjects. If two namesakes both are,
// then the path of one is right for the other's type too.
func plain(r *peer.Relation) bool {
	return r != nil && r.Rule.Op == peer.Direct && !slices.ContainsFunc(r.Admits, func(f peer.Form) bool { return f.Relation != "" })
}

// A namer hands out names that are well spelt and different. It holds the last number tried for each.
type namer map[string]int

var notInName = regexp.MustCompile(`^[^A-Za-z_]|[^A-Za-z0-9_-]`)

func (n namer) take(wish string) string {
	if schema.CheckName(wish) != nil {
		wish = notInName.ReplaceAllString(wish, "_")
	}
	name := wish
	for n[name] > 0 || schema.Reserved(name) || len(name) > schema.MaxNameBytes {
		const roomForNumber = 8
		stem := wish[:min(len(wish), schema.MaxNameBytes-roomForNumber)]
		n[stem] = max(n[stem], 1) + 1
		name = stem + "-" + strconv.Itoa(n[stem])
	}
	n[name] = 1
	return name
}
