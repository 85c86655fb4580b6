package mapping

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
)

// A Draft is a first model and mapping for a database, guessed from its keys.
type Draft struct {
	Types  []string
	Labels map[string][]string
	Tables []DraftTable
	// Notes say what was left out, and why.
	Notes []string
}

// A DraftTable is one entry of a source's tables.
type DraftTable struct {
	Table   string
	Edges   []string
	Where   [][2]string // each a column, and its test in YAML
	Expires string
	Note    string
}

// The usual names of columns and tables that mean something to a draft.
var (
	roleColumn = regexp.MustCompile(`(?i)^(role|permission|access_?level|relation)$`)
	// secretColumn is for a name as words spells it.
	secretColumn = regexp.MustCompile(`(^|-)(token|secret|password|api-?key|session-?(key|id))$`)
	subjectType  = regexp.MustCompile(`^(.*-)?(user|account|person|member|employee)$`)
)

type drafter struct {
	Draft
	tables map[string]*Described
	types  map[string]string // by table
}

// NewDraft makes a type of each table that a foreign key joins, and an edge of each such key.
// A join table, which only pairs the rows of two others, becomes one edge between those.
func NewDraft(tables []Described) *Draft {
	d := &drafter{Draft: Draft{Labels: map[string][]string{}}, tables: map[string]*Described{}, types: map[string]string{}}
	referenced := map[string]bool{}
	for i, t := range tables {
		d.tables[JoinPath(t.Path...)] = &tables[i]
		for _, r := range t.References {
			referenced[JoinPath(r.Target...)] = true
		}
	}
	for _, t := range tables {
		name := JoinPath(t.Path...)
		if referenced[name] {
			d.noteDeadTargets(t)
		}
		switch references := d.usable(t); {
		case len(references) == 0:
		case len(d.Tables) == maxTables:
			d.note("%s is left out: a source has at most %d tables", name, maxTables)
		case hasSecretKey(t):
			d.note("%s is left out: its primary key may be a secret, and ids are shown in logs and listings", name)
		case len(references) == 2 && !referenced[name] && onlyJoins(t, references):
			d.addJoin(t, references[0], references[1])
		case len(t.Key) == 0 || !templatable(t.Key):
			d.note("%s is left out: it has no primary key that could name its rows", name)
		default:
			d.addEntity(t, references[:min(len(references), maxEdges)])
		}
	}
	slices.Sort(d.Types)
	return &d.Draft
}

func (d *drafter) note(format string, args ...any) {
	d.Notes = append(d.Notes, fmt.Sprintf(format, args...))
}

func hasSecretKey(t Described) bool {
	return slices.ContainsFunc(t.Key, func(name string) bool { return secretColumn.MatchString(words(name)) })
}

func templatable(columns []string) bool {
	return !slices.ContainsFunc(columns, func(name string) bool { return strings.ContainsAny(name, "{}") || checkIdentifier(name) != nil })
}

// usable returns the foreign keys that lead to a primary key, with their columns in its order.
// Any other would give one row two names.
func (d *drafter) usable(t Described) (references []Reference) {
	for _, r := range t.References {
		target := d.tables[JoinPath(r.Target...)]
		if target == nil || !templatable(r.Columns) || !slices.Equal(slices.Sorted(slices.Values(r.TargetColumns)), slices.Sorted(slices.Values(target.Key))) {
			d.note("the foreign key %s (%s) is left out: it does not lead to a primary key by plain column names", JoinPath(t.Path...), strings.Join(r.Columns, ", "))
			continue
		}
		if hasSecretKey(*target) {
			d.note("the foreign key %s (%s) is left out: it may hold a secret", JoinPath(t.Path...), strings.Join(r.Columns, ", "))
			continue
		}
		ordered := Reference{Target: r.Target}
		for _, column := range target.Key {
			ordered.Columns = append(ordered.Columns, r.Columns[slices.Index(r.TargetColumns, column)])
		}
		references = append(references, ordered)
	}
	return references
}

// onlyJoins takes a table with an id of its own too, if it has nothing else to say.
func onlyJoins(t Described, references []Reference) bool {
	joining := slices.Concat(references[0].Columns, references[1].Columns)
	if len(t.Key) > 1 && !slices.ContainsFunc(t.Key, func(name string) bool { return !slices.Contains(joining, name) && !roleColumn.MatchString(name) }) {
		return true
	}
	return !slices.ContainsFunc(t.Columns, func(c Column) bool {
		return !c.Time && !c.Boolean && !roleColumn.MatchString(c.Name) && !slices.Contains(joining, c.Name) && !slices.Contains(t.Key, c.Name)
	})
}

func (d *drafter) addJoin(t Described, from, to Reference) {
	if !subjectType.MatchString(d.typeOf(from.Target)) && subjectType.MatchString(d.typeOf(to.Target)) {
		from, to = to, from
	}
	entry := newDraftTable(t)
	labels := []string{labelName(singular(t.Path[len(t.Path)-1]))}
	label := labels[0]
	for _, c := range t.Columns {
		switch {
		case !roleColumn.MatchString(c.Name):
		case len(c.Choices) > 0 && !slices.ContainsFunc(c.Choices, func(choice string) bool { return schema.CheckName(choice) != nil || schema.Reserved(choice) }):
			label, labels = "{"+c.Name+"}", c.Choices
		default:
			entry.addNote("every %s gets the same label here; to tell them apart, "+
				"write {%[1]s} for the label and put its values in the model", c.Name)
		}
	}
	for _, label := range labels {
		d.admit(label, from.Target, to.Target)
	}
	entry.Edges = []string{d.entity(from.Target, from.Columns) + " " + label + " " + d.entity(to.Target, to.Columns)}
	d.Tables = append(d.Tables, entry)
}

func (d *drafter) addEntity(t Described, references []Reference) {
	entry := newDraftTable(t)
	for _, r := range references {
		// Of (tenant_id, project_id), the last says what the key is for.
		label := strings.TrimSuffix(strings.TrimSuffix(words(r.Columns[len(r.Columns)-1]), "-id"), "-uuid")
		if label == "id" || label == "" {
			label = d.typeOf(r.Target)
		}
		label = labelName(label)
		d.admit(label, t.Path, r.Target)
		entry.Edges = append(entry.Edges, d.entity(t.Path, t.Key)+" "+label+" "+d.entity(r.Target, r.Columns))
	}
	d.Tables = append(d.Tables, entry)
}

func (d *drafter) admit(label string, from, to []string) {
	if pair := d.typeOf(from) + " -> " + d.typeOf(to); !slices.Contains(d.Labels[label], pair) {
		d.Labels[label] = append(d.Labels[label], pair)
	}
}

func (d *drafter) entity(table, columns []string) string {
	return d.typeOf(table) + ":{" + strings.Join(columns, "}/{") + "}"
}

// typeOf never gives two tables one type, or their ids would be confused.
func (d *drafter) typeOf(path []string) string {
	table := JoinPath(path...)
	if d.types[table] == "" {
		base := asName(singular(strings.Join(path, "-")))
		name := base
		for n := 2; slices.Contains(d.Types, name); n++ {
			name = fmt.Sprintf("%s-%d", base, n)
		}
		d.types[table], d.Types = name, append(d.Types, name)
	}
	return d.types[table]
}

var (
	wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])`)
	notInName = regexp.MustCompile(`[^a-z0-9]+`)
)

// words spells "ProjectMember" and "project_member" as "project-member".
func words(name string) string {
	return strings.Trim(notInName.ReplaceAllString(strings.ToLower(wordStart.ReplaceAllString(name, "$1-$2")), "-"), "-")
}

func singular(name string) string {
	name = words(name)
	for _, rule := range [][2]string{{"people", "person"}, {"ies", "y"}, {"sses", "ss"}, {"tuses", "tus"}, {"ches", "ch"}, {"shes", "sh"}, {"xes", "x"}, {"ss", "ss"}, {"us", "us"}, {"s", ""}} {
		if stem, found := strings.CutSuffix(name, rule[0]); found {
			return cmp.Or(strings.TrimSuffix(stem+rule[1], "-"), name)
		}
	}
	return name
}

// asName leaves room for a number at the end.
func asName(text string) string {
	text = text[:min(len(text), schema.MaxNameBytes/2)]
	if schema.CheckName(text) != nil {
		return "t" + text
	}
	return text
}

func labelName(text string) string {
	text = asName(text)
	if schema.Reserved(text) {
		return text + "-of"
	}
	return text
}
