package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheExampleInConceptsRuns(t *testing.T) {
	t.Parallel()
	Equal(t, follow(t, page(t, "docs/concepts.md")).compared, 2)
}

func TestTheReviewsInTheRecipesRun(t *testing.T) {
	t.Parallel()
	Equal(t, follow(t, page(t, "docs/recipes.md")).compared, 3)
}

func TestTheTutorialRuns(t *testing.T) {
	t.Parallel()
	tutorial := page(t, "docs/tutorial.md")
	r := follow(t, tutorial)
	Equal(t, r.compared, strings.Count(tutorial, "```text"))
	Eventually(t, "the terminal shows what monitor mode let through", func() bool {
		return regexp.MustCompile(`"outcome":"not-applicable".*"monitor":true`).MatchString(r.sidecar.Log())
	})

	s := sidecar{Sidecar: &harness.Sidecar{Address: map[string]string{"api": "127.0.0.1:" + r.ports["8181"]}}}
	b := openConsole(t, s).signIn(strings.TrimSpace(r.read("admin.token")))
	b.click("tbody td", "four-eyes")
	b.sees("As it was decided", "helper", "user:ana allowed(edit) doc:2")
	b.visit("entity", "name", "doc:2")
	b.sees("owns", "helps")
	b.click("a", "Who can reach it")
	b.sees("user:ana", "user:ben", "user:cho", "approve")
	b.visit("policy", "tab", "what-if")
	draft := b.eval("document.querySelector('#draft').select(), document.querySelector('#draft').value").(string)
	b.write(strings.Replace(draft, "read, edit, approve", "read, approve", 1))
	b.click("#compare", "Compare")
	b.sees("lost user:ana edit doc:2")
	Lacks(t, b.text("#differences"), "user:cho")
}

func page(t *testing.T, name string) string {
	return string(Must(os.ReadFile(filepath.Join("..", name)))(t))
}

var (
	// instruction is what a page can tell its reader to do. It is written with ' for each backtick.
	instruction = regexp.MustCompile(strings.ReplaceAll("(?s)"+
		`(?P<verb>Save|Add)\sthis\s(?:as|to\sthe\send\sof)\s'(?P<file>[^']+)':\n\n'''\w+\n(?P<text>.*?)'''|`+
		`In\s'(?P<patched>[^']+)',\sreplace\sthe\sline\swith\s'(?P<marker>[^']+)'\sby\sthese:\n\n'''\w+\n(?P<lines>.*?)'''|`+
		`In\s'(?P<edited>[^']+)',\schange\s'(?P<old>[^']+)'\sto\s'(?P<new>[^']+)'|`+
		`'''sh\n(?P<commands>.*?)'''(?:\n\n'''text\n(?P<output>.*?)''')?`, "'", "`"))
	loopbackAddress = regexp.MustCompile(`127\.0\.0\.1(?::| --port )(\d+)`)
)

// A reader follows a page of the manual to the letter, but on free ports.
type reader struct {
	t        *testing.T
	dir      string
	state    string // a folder that carries the shell's directory and functions from block to block
	path     string
	sidecar  *harness.Process
	ports    map[string]string
	compared int // the outputs that were checked
}

func follow(t *testing.T, text string) *reader {
	t.Helper()
	r := &reader{t: t, dir: t.TempDir(), state: t.TempDir(), ports: map[string]string{}}
	r.path = "PATH=" + filepath.Dir(binary) + string(os.PathListSeparator) + os.Getenv("PATH")
	text = loopbackAddress.ReplaceAllStringFunc(text, func(address string) string {
		port := loopbackAddress.FindStringSubmatch(address)[1]
		if r.ports[port] == "" {
			r.ports[port] = harness.Port(harness.FreeAddress())
		}
		return strings.TrimSuffix(address, port) + r.ports[port]
	})
	for _, found := range instruction.FindAllStringSubmatch(text, -1) {
		part := func(name string) string { return found[instruction.SubexpIndex(name)] }
		switch {
		case part("verb") == "Save":
			r.save(part("file"), part("text"))
		case part("verb") == "Add":
			r.save(part("file"), r.read(part("file"))+part("text"))
		case part("patched") != "":
			text, line := r.read(part("patched")), regexp.MustCompile(`.*`+regexp.QuoteMeta(part("marker"))+`.*\n`)
			Equal(t, len(line.FindAllString(text, -1)), 1)
			r.save(part("patched"), line.ReplaceAllLiteralString(text, part("lines")))
		case part("edited") != "":
			Contains(t, r.read(part("edited")), part("old"))
			r.save(part("edited"), strings.Replace(r.read(part("edited")), part("old"), part("new"), 1))
		case strings.HasSuffix(part("commands"), "sidecar serve\n"):
			r.sidecar = r.start(part("commands"))
			OK(t, r.sidecar.Await(func() bool { return strings.Contains(r.sidecar.Log(), "ready") }))
		case strings.HasPrefix(part("commands"), "npx "):
			r.startApplication(part("commands"))
		default:
			r.run(part("commands"), part("output"))
		}
	}
	return r
}

func (r *reader) read(name string) string {
	return string(Must(os.ReadFile(filepath.Join(r.dir, name)))(r.t))
}

// save writes a file, and waits for a running sidecar to take up its configuration.
func (r *reader) save(name, text string) {
	if r.sidecar == nil || name != "sidecar.yaml" {
		OK(r.t, harness.WriteFiles(r.dir, map[string]string{name: text}))
		return
	}
	reloads := func() int { return strings.Count(r.sidecar.Log(), "reloaded") }
	before := reloads()
	OK(r.t, harness.WriteFiles(r.dir, map[string]string{name: text}))
	OK(r.t, r.sidecar.Await(func() bool { return reloads() > before }))
}

func (r *reader) shell(script string) *exec.Cmd {
	cmd := exec.Command(Must(harness.Find("bash"))(r.t), "-ec", script)
	cmd.Dir, cmd.Env = r.dir, []string{r.path, "HOME=" + r.state, "GORACE=atexit_sleep_ms=0", "GOCOVERDIR=" + os.Getenv("GOCOVERDIR")}
	return cmd
}

// start runs a block whose last command keeps its terminal.
func (r *reader) start(commands string) *harness.Process {
	last := strings.LastIndex(strings.TrimSpace(commands), "\n") + 1
	p := Must(harness.Start(r.shell("exec >&2\n"+commands[:last]+"exec "+commands[last:]), r.t.TempDir()))(r.t)
	r.t.Cleanup(func() { p.Stop(syscall.SIGKILL) })
	return p
}

// startApplication uses the installed json-server in place of the one that npx would download.
func (r *reader) startApplication(command string) {
	Must(harness.Find("node"))(r.t)
	program := Must(harness.Find("json-server/node_modules/.bin/json-server"))(r.t)
	version := strings.TrimSpace(string(Must(exec.Command(program, "--version").Output())(r.t)))
	arguments, found := strings.CutPrefix(command, "npx --yes json-server@"+version)
	Equal(r.t, found, true)
	p := r.start("'" + program + "'" + arguments)
	OK(r.t, p.Await(func() bool { return harness.Accepts("127.0.0.1:" + loopbackAddress.FindStringSubmatch(command)[1]) }))
}

// run runs a block, and compares what it prints with what the page shows.
// It must succeed, except that explain exits with 1 for a denial.
func (r *reader) run(commands, shown string) {
	r.t.Helper()
	printed, err := r.shell("touch ~/functions; . ~/functions\n" + commands + "declare -f > ~/functions; pwd > ~/dir").CombinedOutput()
	if err != nil && (shown == "" || !strings.HasPrefix(commands, "sidecar explain")) {
		r.t.Fatalf("%s%v:\n%s", commands, err, printed)
	}
	r.dir = strings.TrimSpace(string(Must(os.ReadFile(filepath.Join(r.state, "dir")))(r.t)))
	if shown == "" {
		return
	}
	r.compared++
	// Three dots stand for the rest of a line, or for any number of lines when they are alone on one.
	pattern := strings.ReplaceAll(regexp.QuoteMeta(shown), `\.\.\.`, "\x00")
	pattern = regexp.MustCompile("(?m)^\x00\n").ReplaceAllLiteralString(pattern, `(?:.*\n)*`)
	if !regexp.MustCompile("^" + strings.ReplaceAll(pattern, "\x00", ".*") + "$").Match(printed) {
		r.t.Errorf("%sprints:\n%sbut the page shows:\n%s", commands, printed, shown)
	}
}
