package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/settings/configschema"
)

const module = "github.com/rppm/rppm/"

// A comment is the first paragraph above a key's field, in its three parts.
type comment struct {
	meaning     string
	defaultText string
	link        string // a sentence in Markdown, with a space before it
}

// comments are by configschema.ID.
type comments map[string]comment

var commentParts = regexp.MustCompile(`^(.*?)(?: Default: (.*?)\.)?(?: See docs/([\w-]+\.md)(#[\w-]+)?\.)?$`)

func readComments() (comments, error) {
	all := comments{}
	return all, all.add(reflect.TypeFor[settings.File]())
}

// add reads the comments of a section's keys, and of all the keys below them.
func (all comments) add(section reflect.Type) error {
	for _, key := range settings.KeysOf(section) {
		c, err := readComment(key)
		if err != nil {
			return fmt.Errorf("%s.%s: %w", key.Owner, key.Field.Name, err)
		}
		all[configschema.ID(key)] = c
		if key.Section() == nil {
			continue
		}
		if err := all.add(key.Section()); err != nil {
			return err
		}
	}
	return nil
}

func readComment(key settings.Key) (comment, error) {
	text, err := docOf(key)
	if err != nil {
		return comment{}, err
	}
	paragraph, _, _ := strings.Cut(text, "\n\n")
	parts := commentParts.FindStringSubmatch(strings.Join(strings.Fields(paragraph), " "))
	c := comment{meaning: parts[1], defaultText: parts[2]}
	if c.meaning == "" {
		return c, errors.New("a key needs a comment above its field, which says what it means")
	}
	if c.defaultText != "" && configschema.Default(key) != "" {
		return c, errors.New("settings.Defaults gives this key's default, so its comment must not")
	}
	if page, anchor := parts[3], parts[4]; page != "" {
		text, err = read("docs/" + page)
		title, _, _ := strings.Cut(strings.TrimPrefix(text, "# "), "\n")
		c.link = fmt.Sprintf(" See [%s](%s%s).", title, page, anchor)
	}
	return c, err
}

// docOf finds a key's field in the source of its package.
func docOf(key settings.Key) (string, error) {
	paths, err := filepath.Glob(filepath.Join(harness.Root(), strings.TrimPrefix(key.Owner.PkgPath(), module), "*.go"))
	if err != nil {
		return "", err
	}
	for _, path := range paths {
		file, err := parse(path)
		if err != nil {
			return "", err
		}
		for _, field := range fieldsOf(file, key.Owner.Name()) {
			if len(field.Names) == 1 && field.Names[0].Name == key.Field.Name {
				return field.Doc.Text(), nil
			}
		}
	}
	return "", errors.New("found no such field in the source")
}

var parsed = map[string]*ast.File{}

func parse(path string) (file *ast.File, err error) {
	if parsed[path] == nil {
		parsed[path], err = parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
	}
	return parsed[path], err
}

func fieldsOf(file *ast.File, name string) []*ast.Field {
	for node := range ast.Preorder(file) {
		if spec, isType := node.(*ast.TypeSpec); isType && spec.Name.Name == name {
			if fields, isStruct := spec.Type.(*ast.StructType); isStruct {
				return fields.Fields.List
			}
		}
	}
	return nil
}

// descriptions are plain text, as editors show it.
func (all comments) descriptions() configschema.Descriptions {
	descriptions := configschema.Descriptions{}
	for id, c := range all {
		text := c.meaning
		if c.defaultText != "" {
			text += " Default: " + c.defaultText + "."
		}
		descriptions[id] = strings.ReplaceAll(text, "`", "")
	}
	return descriptions
}
