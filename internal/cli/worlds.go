package cli

import (
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/server"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pip"
)

const stateUsage = "use the state of the running sidecar whose API is at this `URL`"

// A project is a configuration on this machine, loaded for a review.
type project struct {
	path string
	cfg  *config.Config
	book review.Rulebook
}

func loadRulebook(path string) (*config.Config, review.Rulebook, error) {
	cfg, err := config.LoadFor(path, settings.ForReview)
	if err != nil {
		return nil, review.Rulebook{}, err
	}
	return cfg, review.RulebookOf(cfg.Parts().Settings, cfg.Rego), nil
}

func loadProject(cmd *cobra.Command, path string) (*project, error) {
	cfg, book, err := loadRulebook(path)
	if err != nil {
		return nil, err
	}
	printAll(cmd.ErrOrStderr(), "warning", cfg.Warnings)
	return &project{path, cfg, book}, nil
}

// relationships returns those of the files, and with sources, of one reading of those.
func (p *project) relationships(cmd *cobra.Command, sources bool) (*graph.View, error) {
	g, err := pip.Open(cmd.Context(), p.cfg.Model, pip.Options{Files: p.cfg.Files, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	defer g.Close()
	if sources && p.book.Sources != "" {
		if _, err := server.ReadSources(cmd.Context(), p.path, g, commandLog(cmd)); err != nil {
			return nil, err
		}
	}
	return g.System().View()
}

// fromFiles returns what the configuration of -c holds, and says that this is not all that a sidecar would.
func fromFiles(cmd *cobra.Command) (review.Rulebook, review.Facts, error) {
	p, err := loadProject(cmd, configPath(cmd))
	if err != nil {
		return review.Rulebook{}, review.Facts{}, err
	}
	basis := filesAlone
	if p.book.Sources != "" {
		basis = filesAndSources
	}
	cmd.PrintErrln("warning: " + basis + serverHint)
	view, err := p.relationships(cmd, true)
	return p.book, review.Facts{Relationships: view}, err
}

// fromServer downloads a running sidecar's state, with the history that next's policy reads too.
func fromServer(cmd *cobra.Command, r *remote, next *project) (book review.Rulebook, facts review.Facts, err error) {
	reads, err := next.book.Reads()
	if err != nil {
		return book, facts, err
	}
	c, err := r.connect(cmd)
	if err != nil {
		return book, facts, err
	}
	body, err := c.send(cmd.Context(), http.MethodGet, "/v1/state?"+url.Values{"history": {strings.Join(reads, " ")}}.Encode(), nil)
	if err != nil {
		return book, facts, err
	}
	defer body.Close()
	download := newProgress(cmd, "downloading the state", body, 0)
	defer download.end()
	if book, facts, err = review.ReadState(download); err != nil {
		return book, facts, err
	}
	// Rego and its data may hold secrets, so the sidecar gives only a digest by which to know a copy.
	if book.Rego == next.book.Rego {
		book.Check = next.book.Check
	} else if _, own, err := loadRulebook(configPath(cmd)); err == nil && own.Rego == book.Rego {
		book.Check = own.Check
	}
	return book, facts, nil
}

// twoWorlds returns the world as it is, and as it would be after a reload of the configuration at path.
// before, if set, leaves out the history from that time on.
func twoWorlds(cmd *cobra.Command, r *remote, path string, before time.Time) (old, next *review.World, err error) {
	p, err := loadProject(cmd, path)
	if err != nil {
		return nil, nil, err
	}
	var book review.Rulebook
	var facts review.Facts
	if r.server != "" {
		book, facts, err = fromServer(cmd, r, p)
	} else if book, facts, err = fromFiles(cmd); err == nil && sameFile(path, configPath(cmd)) {
		cmd.PrintErrf("warning: %s is both the old configuration and the new; name the old one with -c, or a running sidecar with --server\n", path)
	}
	if err != nil {
		return nil, nil, err
	}
	facts.Before = before
	if old, err = review.Build(cmd.Context(), book, facts); err != nil {
		return nil, nil, err
	}
	// Sources that are the same are not read twice, as the database may change in between.
	reread := p.book.Sources != book.Sources
	facts.Replaced = []graph.HolderKind{graph.FileHolder}
	if reread {
		facts.Replaced = append(facts.Replaced, graph.TableHolder)
	}
	if facts.Instead, err = p.relationships(cmd, reread); err != nil {
		return nil, nil, err
	}
	next, err = review.Build(cmd.Context(), p.book, facts)
	if err == nil {
		next.View.Clock.Set(old.View.Clock.Now())
	}
	return old, next, err
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
