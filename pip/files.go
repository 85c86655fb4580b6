package pip

import (
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

// Files are relationships that were read from files. They never change.
type Files struct {
	view     *graph.View
	warnings problem.List
}

// LoadFiles reads CSV, TSV, YAML and JSON files, and folders of them. Its error
// gives the file and line of each relationship that does not fit the model.
func LoadFiles(model Model, paths ...string) (*Files, error) {
	checked, err := model.Compile()
	if err != nil {
		return nil, err
	}
	files := &Files{}
	listing, err := relfile.List(paths, &files.warnings)
	problems := problem.From(err)
	if len(listing.Files) > graph.MaxHolders {
		return nil, fmt.Errorf("found %d relationship files; the limit is %d", len(listing.Files), graph.MaxHolders)
	}
	draft := graph.NewDraft(&graph.Setup{Model: checked})
	for _, path := range listing.Files {
		holder, err := draft.Holder(graph.FileHolder, path)
		if err != nil {
			return nil, err
		}
		problems.Add("", relfile.Read(path, &files.warnings, func(e store.Edge) error {
			if err := checked.CheckEdge(e.From, e.Label, e.To); err != nil {
				return err
			}
			key, err := draft.Labels.Key(e.Label)
			if err == nil {
				err = draft.AddCopy(e.From, key, e.To, graph.Copy{Holder: holder})
			}
			return err
		}))
	}
	if len(problems) > 0 {
		return nil, problems
	}
	files.view = &draft.View
	return files, nil
}

// Len counts the relationships.
func (f *Files) Len() int { return f.view.Relationships }

// Warnings describes whatever LoadFiles skipped or had to guess.
func (f *Files) Warnings() []error { return f.warnings.Errors() }

// View returns the relationships as a graph.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (f *Files) View() *graph.View { return f.view }
