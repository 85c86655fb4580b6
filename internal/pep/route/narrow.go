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

	// Either queryKey or bodyPath says where the ids go.
	queryKey string
	bodyPath []string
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
	c.compileInto(field+".into", spec.Into, n)
	return n
}

func (c compiler) compileInto(field, into string, n *Narrow) {
	place, key, _ := strings.Cut(into, ".")
	path, validPath := splitKeys(key)
	switch {
	case place == "query" && key != "":
		n.queryKey = key
	case place == "body" && validPath:
		n.bodyPath = path
	default:
		c.problems.Addf(field, "into is query.KEY or body.KEY, with no braces; it is not %q", into)
		return
	}
	// So that accept counts the key as read.
	if n.as != "" {
		c.compileText(field, "{"+into+"}")
		return
	}
	c.scope.within(&repeat{list: c.compileList(field, into)}).note(anyElement)
}

// isNotOfPlainID is true of each character that might mean something in a service's language for queries.
func isNotOfPlainID(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '_' && r != '-'
}
