package convert

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
)

// An edge is a converted tuple. Its terms are empty where they do not apply.
type edge struct {
	from, label, to    string
	expires, condition string
	params             map[string]any
	paramsJSON         string
}

// edges leaves out, with a warning, the tuples that the model does not admit. One that the peer
// might honour and we cannot is an error wherever its absence could permit something.
func (c *conversion) edges(tuples []peer.Tuple) ([]edge, error) {
	edges := make([]edge, 0, len(tuples))
	for _, t := range tuples {
		if err := c.peer.Admit(t); err != nil {
			c.files.Warn(t.At, "%.300q is left out: %v", t, err)
			continue
		}
		r := c.peer.Relation(schema.TypeOf(t.Object), t.Relation)
		e := edge{
			from: t.Subject, label: c.labels[link{r, schema.TypeOf(t.Subject), t.SubjectRelation}], to: t.Object,
			condition: c.conditions[t.Condition], params: t.Params,
		}
		if !t.Expires.IsZero() {
			e.expires = t.Expires.UTC().Format(time.RFC3339Nano)
		}
		switch err := c.complete(&e); {
		case err == nil:
			edges = append(edges, e)
		case c.forbids[r]:
			return nil, t.At.Problem("%.300q cannot be converted, and leaving it out could permit what it forbids: %v", t, err)
		default:
			c.files.Warn(t.At, "%.300q is left out: %v", t, err)
		}
	}
	return edges, nil
}

// complete spells the edge's parameters, and says why the project could not hold it.
func (c *conversion) complete(e *edge) (err error) {
	for _, entity := range []string{e.from, e.to} {
		if strings.TrimSpace(entity) != entity {
			return fmt.Errorf("%.140q ends in a space, which a table would lose", entity)
		}
	}
	if e.paramsJSON, err = condition.EncodeParams(e.params); err != nil {
		return err
	}
	return c.checked.CheckConditional(e.from, e.label, e.to, e.condition, e.paramsJSON)
}

// table writes edges as a relationship file, with only the columns that they need.
func table(edges []edge) []byte {
	header := []string{"from", "label", "to"}
	expiring := slices.ContainsFunc(edges, func(e edge) bool { return e.expires != "" })
	if expiring {
		header = append(header, "expires")
	}
	conditional := slices.ContainsFunc(edges, func(e edge) bool { return e.condition != "" })
	if conditional {
		header = append(header, "condition", "params")
	}
	var text bytes.Buffer
	rows := csv.NewWriter(&text)
	_ = rows.Write(header) // a buffer takes everything
	for _, e := range edges {
		row := []string{e.from, e.label, e.to}
		if expiring {
			row = append(row, e.expires)
		}
		if conditional {
			row = append(row, e.condition, e.paramsJSON)
		}
		_ = rows.Write(row)
	}
	rows.Flush()
	return text.Bytes()
}
