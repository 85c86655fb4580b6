package mapping

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

const (
	defaultEvery        = 10 * time.Second
	defaultMaxStaleness = 30 * time.Second
	// minEvery keeps a slip of the unit from turning into a loop of table scans.
	minEvery = 100 * time.Millisecond

	// These are well above the schema of a large application.
	maxSources, maxTables, maxEdges, maxChoices = 16, 256, 64, 1024
)

// A Plan is a Source that has passed every check that needs no database. It never changes.
type Plan struct {
	Name, URL string
	// Field is the source's place in the configuration, such as sources[0].
	Field string
	// Publication is empty for a source that is read at intervals.
	Publication         string
	Every, MaxStaleness time.Duration
	Tables              []*Table

	spec Source
}

// A Table says how the rows of one table or query become edges.
type Table struct {
	// Name is as configured, or "query", with a number if it would not otherwise differ from the source's others.
	Name string
	// Path is the table's name, after that of its schema if one is given. It is empty for a query.
	Path  []string
	Query string
	// Columns are those that the edges and the expiry use. A Row has their values, in this order.
	Columns []string
	Where   []Test

	templates []template
	expires   int // an index into Columns, or -1
	model     *schema.Model
}

// A Test passes the rows whose column has one of some values.
type Test struct {
	Column string
	Values []string
	Null   bool
}

// Compile checks the sources section, all but the form of its URLs. It returns a plan for each source that is not relayed.
func Compile(sources []Source, model *schema.Model, problems, warnings *problem.List) []*Plan {
	if len(sources) > maxSources {
		problems.Addf("sources", "there are %d sources; the limit is %d", len(sources), maxSources)
		return nil
	}
	var plans []*Plan
	for i, spec := range sources {
		field := fmt.Sprintf("sources[%d]", i)
		problems.Add(field+".name", schema.CheckName(spec.Name))
		if slices.ContainsFunc(sources[:i], func(other Source) bool { return other.Name == spec.Name }) {
			problems.Addf(field+".name", "another source is named %q too", spec.Name)
		}
		spec.checkKeys(field, problems)
		if spec.Relay != "" {
			continue
		}
		plan := &Plan{Field: field, Name: spec.Name, URL: spec.URL, Publication: spec.Publication, spec: spec}
		plan.compileTimes(field, problems, warnings)
		plan.compileTables(field, model, problems)
		plans = append(plans, plan)
	}
	return plans
}

func (p *Plan) compileTimes(field string, problems, warnings *problem.List) {
	p.Every = defaultEvery
	if p.spec.Every != nil {
		p.Every = *p.spec.Every
	}
	p.MaxStaleness = max(defaultMaxStaleness, 3*p.Every)
	if p.spec.MaxStaleness != nil {
		p.MaxStaleness = *p.spec.MaxStaleness
	}
	if p.spec.Every == nil {
		p.Every = max(minEvery, min(p.Every, p.MaxStaleness/3))
	}
	switch {
	case p.Every < minEvery:
		problems.Addf(field+".every", "every must be at least %s", minEvery)
	case p.MaxStaleness <= p.Every:
		problems.Addf(field+".max_staleness", "max_staleness must be longer than every, which is %s, or the source goes stale between readings", p.Every)
	case p.MaxStaleness < 2*p.Every:
		warnings.Warnf(warning.TightStaleness, field+".max_staleness",
			"max_staleness is less than twice every, so one slow or failed reading makes decisions indeterminate")
	}
}

func (p *Plan) compileTables(field string, model *schema.Model, problems *problem.List) {
	if n := len(p.spec.Tables); n == 0 || n > maxTables {
		problems.Addf(field, "a source has from 1 to %d tables, not %d", maxTables, n)
		return
	}
	for i, spec := range p.spec.Tables {
		field := fmt.Sprintf("%s.tables[%d]", field, i)
		t := &Table{Name: spec.Table, Query: strings.TrimRight(spec.Query, "; \t\r\n"), expires: -1, model: model}
		switch {
		case (spec.Table == "") == (t.Query == ""):
			problems.Addf(field, "give either table or query")
		case t.Query != "" && p.Publication != "":
			problems.Addf(field+".query", "a query cannot be followed live: name a table, or move the query to a source that has no publication")
		case t.Query != "":
			t.Name = "query"
		default:
			var err error
			t.Path, err = splitPath(spec.Table)
			problems.Add(field+".table", err)
		}
		base := t.Name
		for n := 2; slices.ContainsFunc(p.Tables, func(other *Table) bool { return other.Name == t.Name }); n++ {
			t.Name = fmt.Sprintf("%s #%d", base, n)
		}
		t.compileWhere(field+".where", spec, problems)
		t.compileEdges(field, spec, problems)
		p.Tables = append(p.Tables, t)
	}
}

func (t *Table) compileWhere(field string, spec SourceTable, problems *problem.List) {
	for _, column := range slices.Sorted(maps.Keys(spec.Where)) {
		field, test := field+"."+column, Test{Column: column}
		problems.Add(field, checkIdentifier(column))
		if n := len(spec.Where[column]); n == 0 || n > maxChoices {
			problems.Addf(field, "give a value, null, or a list of at most %d of them", maxChoices)
		}
		for _, choice := range spec.Where[column] {
			switch {
			case choice.Null:
				test.Null = true
			case len(choice.Text) > schema.MaxIDBytes || strings.ContainsRune(choice.Text, 0):
				problems.Addf(field, "a value has at most %d bytes, and no NUL", schema.MaxIDBytes)
			default:
				test.Values = append(test.Values, choice.Text)
			}
		}
		t.Where = append(t.Where, test)
	}
}

func (t *Table) compileEdges(field string, spec SourceTable, problems *problem.List) {
	if n := len(spec.Edges); n == 0 || n > maxEdges {
		problems.Addf(field, `a table has from 1 to %d edges, such as "user:{user_id} member team:{team_id}", not %d`, maxEdges, n)
		return
	}
	for i, text := range spec.Edges {
		edge, err := t.parse(text)
		if err == nil {
			err = edge.check(t.model)
		}
		problems.Add(fmt.Sprintf("%s.edges[%d]", field, i), err)
		t.templates = append(t.templates, edge)
	}
	if spec.Expires != "" {
		problems.Add(field+".expires", checkIdentifier(spec.Expires))
		t.expires = t.column(spec.Expires)
	}
}

// column returns the index of a column, which it adds if need be.
func (t *Table) column(name string) int {
	if !slices.Contains(t.Columns, name) {
		t.Columns = append(t.Columns, name)
	}
	return slices.Index(t.Columns, name)
}

// String is the name for a sentence.
func (t *Table) String() string {
	if t.Query != "" {
		return t.Name
	}
	return "table " + t.Name
}

// HolderPrefix starts the name of every table in the graph.
const HolderPrefix = "source "

// Holders names the tables as the graph knows them.
func (p *Plan) Holders() []string {
	names := make([]string, len(p.Tables))
	for i, t := range p.Tables {
		names[i] = HolderPrefix + p.Name + ", " + t.String()
	}
	return names
}

// Same reports whether two plans read the same rows and make the same edges of them.
// Their models may differ in what no template can produce.
func (p *Plan) Same(other *Plan) bool {
	return reflect.DeepEqual(p.spec, other.spec) && slices.EqualFunc(p.Tables, other.Tables, func(a, b *Table) bool {
		return slices.EqualFunc(a.templates, b.templates, func(x, y template) bool { return slices.Equal(x.admitted(a.model), y.admitted(b.model)) })
	})
}
