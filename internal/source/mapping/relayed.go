package mapping

import (
	"slices"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

// checkKeys refuses the keys of a database in a source that is relayed, and the other way round.
func (s Source) checkKeys(field string, problems *problem.List) {
	refuse := func(key string, given bool, why string) {
		if given {
			problems.Addf(field+"."+key, "%s %s", key, why)
		}
	}
	if s.Relay == "" {
		refuse("token_file", s.TokenFile != "", "needs relay")
		refuse("ca_file", s.CAFile != "", "needs relay")
		return
	}
	const why = "cannot go with relay: it is the relay that reads the database"
	refuse("url", s.URL != "", why)
	refuse("publication", s.Publication != "", why)
	refuse("every", s.Every != nil, why)
	refuse("tables", len(s.Tables) > 0, why)
}

// Misfits returns those of a row's edges that some model could admit, and this one does not. A relay passes them on.
func (t *Table) Misfits(row Row, forms ...Form) []Made {
	made, _ := t.edges(nil, row, forms, checkSpelling) // Edges gives the error
	return slices.DeleteFunc(made, func(m Made) bool { return t.model.CheckEdge(m.From, m.Label, m.To) == nil })
}

func checkSpelling(from, label, to string) error {
	for _, entity := range []string{from, to} {
		if _, _, err := schema.SplitEntity(entity); err != nil {
			return err
		}
	}
	return schema.CheckName(label)
}
