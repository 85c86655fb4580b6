package relfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

const clean = "from,label,to\nuser:Zoë,no,doc:007\nuser:1e3,no,\"doc:a,b\"\n"

var cleanEdges = []store.Relationship{{From: "user:Zoë", Label: "no", To: "doc:007"}, {From: "user:1e3", Label: "no", To: "doc:a,b"}}

func read(t *testing.T, name, text string) (edges []store.Relationship, warnings problem.List, err error) {
	err = Read(filepath.Join(Dir(t, map[string]string{name: text}), name), true, &warnings, func(e Row) error {
		if e.Label == "refused" {
			return errors.New("no such label")
		}
		edges = append(edges, e.Relationship)
		return nil
	})
	return edges, warnings, err
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

var variants = []struct{ name, text, warning string }{
	{"a.csv", clean, ""},
	{"a.CSV", "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n") + "\x1a", ""},
	{"a.csv", strings.ReplaceAll(clean, "\n", "\r"), ""},
	{"a.csv", inUTF16("\ufeff"+clean, binary.LittleEndian), ""},
	{"a.csv", inUTF16(clean, binary.BigEndian), ""},
	{"a.csv", strings.ReplaceAll(clean, "ë", "\xeb"), ":2: the file is not UTF-8, and was read as Windows-1252"},
	{"a.csv", "user:Zoë;no;doc:007\nuser:1e3;no;doc:a,b", ""},
	{"a.tsv", "To\tnote\t LABEL \tFrom\ndoc:007\t\tno\tuser:Zoë\ndoc:a,b\tx\tno\tuser:1e3\t\t", ":3: the row has 6 cells and the header 4"},
	{"a.txt", "sep=!\nuser:Zoë!no!doc:007\nuser:1e3!no!doc:a,b", ""},
	{"a.csv", "Access list: Q3, final,,\n,,\n\n" + clean + ",,\n \n", ":1: skipped as a title"},
	{"a.csv", "Exported 2026-01-02T03:04\n" + strings.TrimPrefix(clean, "from,label,to\n"), ":1: skipped as a title"},
	{"a.csv", ",user:Zoë ,\u00a0no, doc:007,\n,user:1e3, no, \"doc:a,b\"", ""},
	{"a.csv", strings.Replace(clean, "user:1e3", "from,label,to\nuser:1e3", 1), ""},
	{"a.csv", "from,label,to,note\nuser:Zoë,no,doc:007,\"two\nlines\"\nuser:1e3,no,\"doc:a,b \"", ":4: dropped the spaces"},
	{"a.yaml", "- user:Zoë no doc:007\r\n- {from: 'user:1e3', label: no, to: 'doc:a,b'}", ""},
	{"a.json", inUTF16("\ufeff[\n\t\"user:Zo\\u00eb no doc:007\",\n\t{\"from\": \"user:1e3\", \"label\": \"no\", \"to\": \"doc:a,b\"}\n]", binary.LittleEndian), ""},
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for i, v := range variants {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			edges, warnings, err := read(t, v.name, v.text)
			OK(t, err)
			Equal(t, edges, cleanEdges)
			Equal(t, len(warnings), min(1, len(v.warning)))
			Contains(t, warnings.Error(), v.warning)
		})
	}
}

func TestJSONEscapesKeepTheirMeaning(t *testing.T) {
	edges, _, err := read(t, "a.json", `[{"from": "u:\ud83d\ude00\/\\/", "label": "r", "to": "u:a`+"\u2028"+`b"}]`)
	OK(t, err)
	Equal(t, edges, []store.Relationship{{From: `u:😀/\/`, Label: "r", To: "u:a\u2028b"}})
}

var faults = []struct{ name, text, want string }{
	{"a.csv", clean + "\nuser:a,refused,doc:1", "a.csv:5: no such label"},
	{"a.csv", "Title\n\n" + clean + "user:a,no", `a.csv:6: the row has nothing in the column "to"`},
	{"a.csv", clean + "user:a,no,doc:a,b", "a.csv:4: the row has cells outside"},
	{"a.csv", "user:a,no,doc:a,b", "a.csv:1: the row has cells outside"},
	{"a.csv", "user:a,no\nuser:b,no,doc:1", "a.csv:1: expected a header"},
	{"a.csv", "ana,no,plan\n", "a.csv:1: expected a header"},
	{"a.csv", "object,relation,subject\ndoc:1,no,user:a", "a.csv:1: this header does not name the columns"},
	{"a.csv", "from,label,to,To\n", `a.csv:1: the header names the column "to" twice`},
	{"a.csv", clean + "user:a,no,\"doc:1\nuser:b,no,doc:2", "a.csv:4: extraneous or missing"},
	{"a.tsv", "from\tlabel\tto\tnote\nu:a\tr\tu:b\t\"\nu:a\tr\tu:c\t\"\n", "a.tsv:2: a quote in column 4 does not close"},
	{"a.csv", clean + "user:Zo\xeb,no,doc:1", "a.csv:4: byte 0xEB is not UTF-8, though other parts"},
	{"a.csv", "user:a\x81,no,doc:1", "a.csv:1: byte 0x81 is neither"},
	{"a.csv", "PK\x03\x04\x14\x00", "a.csv:1: the file holds a NUL byte"},
	{"a.csv", inUTF16(clean, binary.LittleEndian) + "x", "a.csv:4: the UTF-16 text ends in the middle"},
	{"a.csv", inUTF16("a\n", binary.LittleEndian) + "\x00\xd8a\x00", "a.csv:2: the UTF-16 text holds half"},
	{"a.csv", strings.Repeat("u:a,refused,u:b\n", 1000), "stopped reading after 50 errors"},
	{"a.yaml", "relationships: []", "a.yaml:1: the file must be a list"},
	{"a.yaml", "- u:a r u:b\n- u:a r u:b c", "a.yaml:2:3: \"u:a r u:b c\" is not three words"},
	{"a.yaml", "- {from: u:a, lable: r, to: u:b}", `a.yaml:1:15: unknown key "lable" in a relationship; did you mean "label"`},
	{"a.yaml", "- u:a r u:b\n---\n- u:a r u:c", "a.yaml:3:1: a second YAML document"},
}

func TestWhatIsAmbiguousIsAnErrorWithItsLine(t *testing.T) {
	for _, f := range faults {
		_, _, err := read(t, f.name, f.text)
		Fails(t, err, f.want)
	}
}

func TestAFolderGivesEachFileOnce(t *testing.T) {
	dir := Dir(t, map[string]string{"..2026/a.csv": "", "sub/b.YAML": "", "notes.txt": "", "~$a.csv": "", "a.csv~": ""})
	for link, target := range map[string]string{"..data": "..2026", "a.csv": "..data/a.csv", "sub/loop": ".."} {
		OK(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	var warnings problem.List
	Equal(t, Must(List([]string{dir, dir + "/a.csv"}, &warnings))(t).Files, []string{dir + "/a.csv", dir + "/sub/b.YAML"})
	Equal(t, len(warnings), 1)
	Contains(t, warnings.Error(), "notes.txt")
}

// A plain row at the end of any table is read, or something says why not.
func FuzzRead(f *testing.F) {
	for _, v := range variants {
		f.Add(v.text, strings.HasSuffix(v.name, "l"))
	}
	for _, v := range faults {
		f.Add(v.text, strings.HasSuffix(v.name, "l"))
	}
	f.Fuzz(func(t *testing.T, text string, asList bool) {
		if asList {
			_, _, _ = read(t, "a.yaml", text) // it must only not panic
			return
		}
		if strings.Contains(text, "\x00") || strings.HasPrefix(text, "\xff\xfe") || strings.HasPrefix(text, "\xfe\xff") {
			return // the row that follows would not be UTF-16
		}
		edges, warnings, err := read(t, "a.csv", text+"\nlast:a,r,last:b\n")
		if err == nil && len(warnings) == 0 && !strings.Contains(fmt.Sprint(edges), "last:") {
			t.Fatalf("the last row vanished; got %v", edges)
		}
	})
}
