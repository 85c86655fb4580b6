// Package convert turns an OpenFGA or SpiceDB model into a sidecar project.
//
// A tuple becomes an edge from its subject to its object. Each relation of each type becomes
// a named path from a subject to an object, a principal, and a rule that allows the action of
// the relation's name. What cannot be converted exactly is refused.
package convert

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/cli/convert/openfga"
	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/cli/convert/spicedb"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// The files of a project.
const (
	ConfigFile        = "sidecar.yaml"
	RelationshipsFile = "relationships.csv"
	TestsFolder       = "tests"
)

// A Project is a conversion that has not been written yet.
type Project struct {
	// Files holds the contents by path, with forward slashes.
	Files map[string][]byte
	// Warnings name all that was left out.
	Warnings problem.List

	Rules, Relationships, Scenarios int
}

// Convert converts all that a file describes, and the tuples of some more files.
func Convert(path string, tupleFiles ...string) (*Project, error) {
	c, err := start(path, tupleFiles)
	if err != nil {
		return nil, err
	}
	p := &Project{Files: map[string][]byte{ConfigFile: c.config(filepath.Base(path))}, Rules: len(c.spec.Rules)}
	edges, err := c.edges(slices.Concat(c.store.Tuples, c.more))
	if err != nil {
		return nil, err
	}
	p.Files[RelationshipsFile], p.Relationships = table(edges), len(edges)
	scenarios, err := c.scenarios(edges)
	if err != nil {
		return nil, err
	}
	maps.Copy(p.Files, scenarios)
	p.Scenarios, p.Warnings = len(scenarios), shorten(c.files.Warnings)
	return p, nil
}

// Tuples converts the tuples of some files alone, with the labels that Convert gives to the model at path.
func Tuples(path string, tupleFiles ...string) (csv []byte, warnings problem.List, err error) {
	c, err := start(path, tupleFiles)
	if err != nil {
		return nil, nil, err
	}
	edges, err := c.edges(c.more)
	if err != nil {
		return nil, nil, err
	}
	return table(edges), shorten(c.files.Warnings), nil
}

// A conversion is a translated model with the data that goes with it.
type conversion struct {
	*translation
	files peer.Files
	store *peer.Store
	more  []peer.Tuple
}

func start(path string, tupleFiles []string) (c *conversion, err error) {
	c = &conversion{}
	if c.store, err = read(&c.files, path); err != nil {
		return nil, err
	}
	if c.translation, err = translate(c.store.Model); err != nil {
		return nil, shorten(problem.From(err))
	}
	readTuples := openfga.ReadTuples
	if c.peer.Dialect == peer.SpiceDB {
		readTuples = spicedb.ReadRelationships
	}
	for _, name := range tupleFiles {
		tuples, err := readTuples(&c.files, name)
		if err != nil {
			return nil, err
		}
		c.more = append(c.more, tuples...)
	}
	return c, nil
}

func read(files *peer.Files, path string) (*peer.Store, error) {
	alone := func(model *peer.Model, err error) (*peer.Store, error) { return &peer.Store{Model: model}, err }
	switch {
	case peer.HasExtension(path, ".fga", ".openfga", ".mod"):
		return alone(openfga.ReadModel(files, path))
	case peer.HasExtension(path, ".zed"):
		return alone(spicedb.ReadSchema(files, path))
	case !peer.HasExtension(path, yamlfile.Extensions...) && !peer.HasExtension(path, ".zaml"):
		const advice = "name an OpenFGA file (.fga, .openfga, fga.mod, .fga.yaml, .json) or a SpiceDB file (.zed, .yaml)"
		return nil, peer.Place{File: path}.Problem(advice)
	}
	root, err := files.YAML(path)
	switch {
	case err != nil:
		return nil, err
	case peer.Field(root, "policy") != nil:
		return nil, peer.Place{File: path}.Problem("this is a sidecar's file already")
	case openfga.IsStore(root):
		return openfga.ReadStore(files, path, root)
	case openfga.IsModel(root):
		return alone(openfga.ReadModel(files, path))
	case spicedb.IsValidation(root):
		return spicedb.ReadValidation(files, path, root)
	}
	return nil, peer.Place{File: path}.Problem("found no model: an OpenFGA store file has model or model_file, and a SpiceDB validation file has schema or schemaFile")
}

// maxShown keeps one cause, such as a removed type with a million tuples, from filling the terminal.
const maxShown = 100

func shorten(all problem.List) problem.List {
	if len(all) <= maxShown {
		return all
	}
	return append(all[:maxShown:maxShown], problem.Problem{Message: fmt.Sprintf("and %d more", len(all)-maxShown)})
}

// Write writes the whole project, or nothing. It overwrites no file.
func (p *Project) Write(folder string) error {
	for name := range p.Files {
		if _, err := os.Lstat(filepath.Join(folder, name)); err == nil {
			return fmt.Errorf("%s already exists; nothing was written", filepath.Join(folder, name))
		}
	}
	var made []string
	err := p.create(folder, &made)
	if err == nil {
		// This checks the text, and not only what it was made from, against every rule and limit of a configuration.
		if _, err = config.Load(filepath.Join(folder, ConfigFile), config.Decisions); err != nil {
			err = append(problem.From(err), problem.Problem{Message: "the converted project would not load; nothing was written"})
		}
	}
	if err != nil {
		for _, path := range slices.Backward(made) {
			_ = os.Remove(path) // the first error is the one to report
		}
	}
	return err
}

// create notes in made each file and folder that it makes.
func (p *Project) create(folder string, made *[]string) error {
	for _, name := range slices.Sorted(maps.Keys(p.Files)) {
		path := filepath.Join(folder, name)
		if err := makeFolder(filepath.Dir(path), made); err != nil {
			return err
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		if err != nil {
			return err
		}
		*made = append(*made, path)
		_, err = file.Write(p.Files[name])
		if err = errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	return nil
}

func makeFolder(path string, made *[]string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return err
	}
	if err := makeFolder(filepath.Dir(path), made); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o755); err != nil {
		return err
	}
	*made = append(*made, path)
	return nil
}
