package route

import (
	"cmp"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const (
	defaultMaxIDs = 1000
	// highestMaxIDs bounds the decisions that one request can cost, and is more than a database likes in one IN.
	highestMaxIDs = 10_000
	idsVariable   = "{ids}"
)

// A Narrow is the compiled form of a route's narrow.
type Narrow struct {
	Type, Action string
	Max          int
	// Empty is the body for a client that is left with no id.
	Empty string

	into variable
	// as is empty if the ids go as a list.
	as, separator, join string
}

func (c compiler) compileNarrow(field string, spec *settings.Narrow) *Narrow {
	filter := c.answering.Filter
	switch {
	case spec.Type == "" || spec.Action == "" || spec.Into == "":
		c.problems.Addf(field, "narrow needs a type, an action and into, as in {type: doc, action: read, into: query.id}")
		return nil
	case filter == nil:
		c.problems.Addf(field, "narrow needs a filter, or a service that ignored the ids would show every item")
		return nil
	case !c.accept.query.closed:
		c.problems.Addf(field, "narrow needs a closed query, since another key could undo the ids; add accept: {query: []}")
	}
	n := &Narrow{
		Type: spec.Type, Action: spec.Action, Max: cmp.Or(spec.Max, defaultMaxIDs),
		Empty: cmp.Or(string(spec.Empty), string(strictjson.Nest(filter.Items, strictjson.Valid("[]")))),
		as:    spec.As, separator: cmp.Or(spec.Separator, ","), join: spec.Join,
	}
	c.problems.Add(field+".type", c.model.CheckType(n.Type))
	c.problems.Add(field+".action", schema.CheckAction(n.Action))
	if n.Max < 0 || n.Max > highestMaxIDs {
		c.problems.Addf(field+".max", "max is from 1 to %d, not %d", highestMaxIDs, n.Max)
	}
	switch {
	case n.as == "" && spec.Separator+spec.Join != "":
		c.problems.Addf(field, "separator and join go with as")
	case n.as != "" && strings.Count(n.as, idsVariable) != 1:
		c.problems.Addf(field+".as", `as has %s once, as in "in.({ids})"`, idsVariable)
	case !strings.ContainsFunc(n.separator, isNotOfPlainID):
		c.problems.Addf(field+".separator", "%q could be a part of an id, so it cannot stand between two", n.separator)
	}
	n.into = c.compileInto(field+".into", spec)
	return n
}

// compileInto has accept count the key as read.
func (c compiler) compileInto(field string, spec *settings.Narrow) variable {
	into, err := c.scope.resolve(spec.Into)
	_, validPath := splitKeys(into.key)
	switch {
	case err != nil || !into.isFrom(fromQuery, fromBody) || into.source == fromBody && !validPath:
		c.problems.Addf(field, "into is query.KEY or body.KEY, with no braces; it is not %q", spec.Into)
	case into.aliases != nil:
		c.problems.Addf(field, "the key cannot have aliases, since the ids are written in only one place")
	case spec.As != "":
		c.scope.note(into)
	default:
		c.scope.within(&repeat{list: c.compileList(field, spec.Into)}).note(anyElement)
	}
	into.noTwins = true
	return into
}

// isNotOfPlainID is true of each character that might mean something in a service's language for queries.
func isNotOfPlainID(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '_' && r != '-'
}
