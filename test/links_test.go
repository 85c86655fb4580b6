package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

var (
	fencedBlock  = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	codeSpan     = regexp.MustCompile("`[^`]*`")
	markdownLink = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	headingLine  = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	pages := Must(filepath.Glob("../docs/*.md"))(t)
	for _, name := range pages {
		if !strings.Contains(page(t, "README.md"), "(docs/"+filepath.Base(name)+")") {
			t.Errorf("the README does not list %s", name)
		}
	}
	followed := 0
	for _, name := range append(pages, "../README.md") {
		for _, link := range markdownLink.FindAllStringSubmatch(codeSpan.ReplaceAllString(prose(t, name), ""), -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			followed++
			file, anchor, _ := strings.Cut(link[1], "#")
			target := name
			if file != "" {
				target = filepath.Join(filepath.Dir(name), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", name, link[1])
			} else if anchor != "" && !anchors(prose(t, target))[anchor] {
				t.Errorf("%s links to %s, but that page has no such heading", name, link[1])
			}
		}
	}
	Equal(t, followed > len(pages), true)
}

func prose(t *testing.T, path string) string {
	return fencedBlock.ReplaceAllString(string(Must(os.ReadFile(path))(t)), "")
}

// anchors names a page's headings as GitHub does.
func anchors(text string) map[string]bool {
	all := map[string]bool{}
	for _, heading := range headingLine.FindAllStringSubmatch(text, -1) {
		base := strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		name := base
		for n := 1; all[name]; n++ {
			name = fmt.Sprintf("%s-%d", base, n)
		}
		all[name] = true
	}
	return all
}
