package cli

import (
	"context"
	_ "embed"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"text/template"

	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

// urlVariable keeps the URL, and so the password, out of the drafted file.
const urlVariable = "APP_DATABASE_URL"

//go:embed draft.tmpl
var draftTemplate string

// draftConfig returns a configuration with a model and a source for a database, and no grants.
func draftConfig(ctx context.Context, url string) (string, error) {
	tables, err := sqlsource.Describe(ctx, url)
	if err != nil {
		return "", err
	}
	draft := mapping.NewDraft(tables)
	if len(draft.Tables) == 0 {
		return "", errors.New("found no foreign key to draft relationships from; run init alone, and add a sources section by hand")
	}
	page, err := template.New("").Funcs(template.FuncMap{"text": yamlText, "list": yamlList, "comment": printable}).Parse(draftTemplate)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	err = page.Execute(&text, struct {
		*mapping.Draft
		URL     string
		CanLive bool
	}{draft, "${" + urlVariable + "}", !sqlsource.IsMySQL(url)})
	return text.String(), err
}

var plainText = regexp.MustCompile(`^[A-Za-z_][\w.-]*( -> [\w-]+)?$`)

// yamlText keeps a name from the database as text, to YAML and to the expansion of ${NAME}.
func yamlText(text string) string {
	if plainText.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${"))
}

func yamlList(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = yamlText(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
