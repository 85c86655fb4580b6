package pip

import (
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

var errOtherModel = fmt.Errorf("%w: the files were loaded for another model", ErrInvalid)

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
	loader := &graph.Loader{Draft: draft}
	for _, path := range listing.Files {
		holder, err := draft.Holder(graph.FileHolder, path)
		if err != nil {
			return nil, err
		}
		problems.Add("", relfile.Read(path, len(checked.Conditions) > 0, &files.warnings, func(row relfile.Row) error {
			return addRow(loader, holder, row.Edge)
		}))
	}
	problems.Add("", loader.Flush())
	if len(problems) > 0 {
		return nil, problems
	}
	files.view = &draft.View
	return files, nil
}

func addRow(loader *graph.Loader, file graph.Holder, e store.Edge) error {
	model := loader.Draft.Setup.Model
	if err := model.CheckConditional(e.From, e.Label, e.To, e.Condition, e.Params); err != nil {
		return err
	}
	key, err := loader.Draft.Labels.Key(e.Label)
	if err == nil {
		err = loader.Add(e.From, key, e.To, graph.Copy{Holder: file, Terms: e.Terms})
	}
	switch {
	case err != nil:
	case hasStarID(e.From) && !model.IsWildcardEdge(e.From, e.Label):
		return relfile.Caution(fmt.Sprintf("%s is one entity here, and no wildcard: the model does not list it for label %q", e.From, e.Label))
	case hasStarID(e.To):
		return relfile.Caution(e.To + " is one entity here, and no wildcard: only the start of a relationship can be one")
	}
	return err
}

func hasStarID(entity string) bool {
	return strings.HasSuffix(entity, schema.Any) && entity[len(schema.TypeOf(entity)):] == ":"+schema.Any
}

// Len counts the relationships.
func (f *Files) Len() int { return f.view.Relationships }

// Warnings describes whatever LoadFiles skipped or had to guess.
func (f *Files) Warnings() []error { return f.warnings.Errors() }

// View is how the other packages of this module read the files. An embedding program does not need it.
// Its result has an internal type, which may change.
func (f *Files) View() *graph.View { return f.view }
