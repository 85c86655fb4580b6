package openfga

import (
	"maps"
	"slices"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// maxChecks bounds what lists of users and of objects multiply to, in one store file.
const maxChecks = 100_000

type storeFile struct {
	Name       yaml.Node   `yaml:"name"`
	Model      yaml.Node   `yaml:"model"`
	ModelFile  string      `yaml:"model_file"`
	Tuples     []yaml.Node `yaml:"tuples"`
	TupleFile  string      `yaml:"tuple_file"`
	TupleFiles []string    `yaml:"tuple_files"`
	Tests      []yaml.Node `yaml:"tests"`
}

type testEntry struct {
	Name        yaml.Node   `yaml:"name"`
	Description yaml.Node   `yaml:"description"`
	Tuples      []yaml.Node `yaml:"tuples"`
	TupleFile   string      `yaml:"tuple_file"`
	Check       []struct {
		User       []string        `yaml:"user"`
		Users      []string        `yaml:"users"`
		Object     []string        `yaml:"object"`
		Objects    []string        `yaml:"objects"`
		Context    yaml.Node       `yaml:"context"`
		Assertions map[string]bool `yaml:"assertions"`
	} `yaml:"check"`
	ListObjects []struct {
		User       string              `yaml:"user"`
		Type       string              `yaml:"type"`
		Context    yaml.Node           `yaml:"context"`
		Assertions map[string][]string `yaml:"assertions"`
	} `yaml:"list_objects"`
	ListUsers []struct {
		Object string `yaml:"object"`
		Filter []struct {
			Type     string `yaml:"type"`
			Relation string `yaml:"relation"`
		} `yaml:"user_filter"`
		Context    yaml.Node                      `yaml:"context"`
		Assertions map[string]map[string][]string `yaml:"assertions"`
	} `yaml:"list_users"`
}

// IsStore reports whether a YAML document is a store file.
func IsStore(root *yaml.Node) bool { return peer.Field(root, "model", "model_file") != nil }

// IsModel reports whether a JSON document is a model.
func IsModel(root *yaml.Node) bool {
	return peer.Field(root, "type_definitions", "authorization_model") != nil
}

func decodeStore(path string, root *yaml.Node) (*storeFile, error) {
	var file storeFile
	return &file, (&yamlfile.Decoder{Path: path}).Decode(peer.WithoutNulls(root), &file)
}

// ReadStore reads a store file, and the files that it names.
func ReadStore(files *peer.Files, path string, root *yaml.Node) (*peer.Store, error) {
	file, err := decodeStore(path, root)
	if err != nil {
		return nil, err
	}
	store := &peer.Store{}
	text, err := peer.Embedded(path, &file.Model)
	if err != nil {
		return nil, err
	}
	if text.Content == "" && file.ModelFile != "" {
		store.Model, err = ReadModel(files, peer.Beside(path, file.ModelFile))
	} else {
		store.Model, err = ParseModel(files, text)
	}
	if err != nil {
		return nil, err
	}
	if store.Tuples, err = file.tuples(files, path); err != nil {
		return nil, err
	}
	r := testReader{files: files, path: path}
	for i := range file.Tests {
		test, err := r.read(&file.Tests[i])
		if err != nil {
			return nil, err
		}
		store.Tests = append(store.Tests, test)
	}
	return store, nil
}

func (f *storeFile) tuples(files *peer.Files, path string) ([]peer.Tuple, error) {
	return gatherTuples(files, path, f.Tuples, append([]string{f.TupleFile}, f.TupleFiles...)...)
}

func gatherTuples(files *peer.Files, path string, inline []yaml.Node, names ...string) ([]peer.Tuple, error) {
	tuples, err := fromNodes(path, inline)
	for _, name := range names {
		if err == nil && name != "" {
			var more []peer.Tuple
			more, err = readTuples(files, peer.Beside(path, name), false)
			tuples = append(tuples, more...)
		}
	}
	return tuples, err
}

type testReader struct {
	files  *peer.Files
	path   string
	checks int
	err    error // the first about a context
}

func (r *testReader) read(node *yaml.Node) (test peer.Test, err error) {
	var entry testEntry
	if err := (&yamlfile.Decoder{Path: r.path, Root: "a test"}).Decode(peer.WithoutNulls(node), &entry); err != nil {
		return test, err
	}
	test = peer.Test{Name: entry.Name.Value, At: peer.Place{File: r.path, Line: node.Line}}
	if test.Tuples, err = gatherTuples(r.files, r.path, entry.Tuples, entry.TupleFile); err != nil {
		return test, err
	}
	for _, c := range entry.Check {
		users, objects := slices.Concat(c.User, c.Users), slices.Concat(c.Object, c.Objects)
		if len(users) == 0 || len(objects) == 0 {
			return test, test.At.Problem("each check of this test needs a user and an object")
		}
		r.checks += len(users) * len(objects) * len(c.Assertions)
		if r.checks > maxChecks {
			return test, test.At.Problem("the tests hold more than %d checks, which is the limit", maxChecks)
		}
		context := r.context(&c.Context)
		for _, relation := range slices.Sorted(maps.Keys(c.Assertions)) {
			want := peer.No
			if c.Assertions[relation] {
				want = peer.Yes
			}
			for _, user := range users {
				for _, object := range objects {
					test.Checks = append(test.Checks, peer.Check{Subject: user, Relation: relation, Object: object, Context: context, Want: want, At: test.At})
				}
			}
		}
	}
	r.readListings(&entry, &test)
	return test, r.err
}

func (r *testReader) readListings(entry *testEntry, test *peer.Test) {
	for _, l := range entry.ListObjects {
		question := peer.Check{Subject: l.User, Context: r.context(&l.Context), At: test.At}
		for _, question.Relation = range slices.Sorted(maps.Keys(l.Assertions)) {
			test.Listings = append(test.Listings, peer.Listing{Question: question, Type: l.Type, Found: l.Assertions[question.Relation]})
		}
	}
	for _, l := range entry.ListUsers {
		if len(l.Filter) != 1 || l.Filter[0].Relation != "" {
			r.files.Warn(test.At, "a list_users assertion is left out: only one that asks for a single type, with no relation, can be a scenario")
			continue
		}
		question := peer.Check{Object: l.Object, Context: r.context(&l.Context), At: test.At}
		for _, question.Relation = range slices.Sorted(maps.Keys(l.Assertions)) {
			test.Listings = append(test.Listings, peer.Listing{Question: question, Type: l.Filter[0].Type, Found: l.Assertions[question.Relation]["users"]})
		}
	}
}

func (r *testReader) context(node *yaml.Node) map[string]any {
	value, err := yamlfile.Value(r.path, node)
	context, isMapping := value.(map[string]any)
	if err == nil && value != nil && !isMapping {
		err = yamlfile.At(r.path, node, "a context is a mapping of parameters to values")
	}
	if r.err == nil {
		r.err = err
	}
	return context
}
