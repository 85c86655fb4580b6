package main

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/settings/configschema"
)

const tableHead = "\n| Key | Default | | Meaning |\n|---|---|---|---|\n"

type manual struct {
	strings.Builder
	comments comments
	// listedAt has the place where each struct's keys were first written out. Later places refer to it.
	listedAt map[reflect.Type]string
}

// tables returns one table for the plain keys of the top level, and then one for each section.
func tables(all comments) string {
	m := &manual{comments: all, listedAt: map[reflect.Type]string{}}
	top := settings.KeysOf(reflect.TypeFor[settings.File]())
	m.WriteString(tableHead)
	for _, key := range top {
		if key.Section() == nil {
			m.writeRows("", "", key, false)
		}
	}
	for _, section := range top {
		if section.Section() == nil {
			continue
		}
		fmt.Fprintf(m, "\n### `%s`\n\n%s\n%s", section.Name, m.introduction(section), tableHead)
		for _, key := range settings.KeysOf(section.Section()) {
			m.writeRows(prefixOf(section), "", key, section.Is(settings.Restart))
		}
	}
	return m.String()
}

func (m *manual) introduction(section settings.Key) string {
	c := m.comments[configschema.ID(section)]
	text := c.meaning
	if c.defaultText != "" {
		text += " By default it is " + c.defaultText + "."
	}
	if section.Field.Type.Kind() == reflect.Slice {
		text += " The section is a list, and each item takes the keys below."
	}
	return text + c.link
}

// writeRows writes a key's row, and those of the keys below it. A row's name leaves out the section.
func (m *manual) writeRows(section, prefix string, key settings.Key, restart bool) {
	restart = restart || key.Is(settings.Restart)
	mark, meaning := "", m.meaning(key)
	if restart {
		mark = "R"
	}
	earlier, listed := m.listedAt[key.Section()]
	if listed {
		meaning += " It takes the same keys as `" + earlier + "`."
	}
	fmt.Fprintf(m, "| `%s%s` | %s | %s | %s |\n", prefix, key.Name, m.defaultOf(key), mark, strings.ReplaceAll(meaning, "|", `\|`))
	if listed || key.Section() == nil {
		return
	}
	m.listedAt[key.Section()] = section + prefix + key.Name
	for _, inner := range settings.KeysOf(key.Section()) {
		m.writeRows(section, prefix+prefixOf(key), inner, restart)
	}
}

// prefixOf is how the names of the keys below a key start.
func prefixOf(key settings.Key) string {
	switch key.Field.Type.Kind() {
	case reflect.Slice:
		return key.Name + "[]."
	case reflect.Map:
		return key.Name + ".NAME."
	}
	return key.Name + "."
}

func (m *manual) meaning(key settings.Key) string {
	c := m.comments[configschema.ID(key)]
	text := c.meaning
	if choices := key.Choices(); len(choices) > 0 {
		text += " It is one of `" + strings.Join(choices, "`, `") + "`."
	}
	return text + c.link
}

func (m *manual) defaultOf(key settings.Key) string {
	if configschema.IsRequired(key) {
		return "required"
	}
	if value := configschema.Default(key); value != "" {
		return "`" + value + "`"
	}
	if text := m.comments[configschema.ID(key)].defaultText; text != "" {
		return text
	}
	if key.Field.Type.Kind() == reflect.Bool {
		return "`false`"
	}
	return ""
}
