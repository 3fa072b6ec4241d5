name: Leaderboard

on:
  push:
    branches: [main]
  pull_request:
    paths: ["leaderboards/results/**", "leaderboards/reproduced/**"]

permissions:
  contents: read

jobs:
  verify:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    env:
      BASE: ${{ github.event.pull_request.base.sha }}
      ROLE: ${{ contains(fromJSON('["OWNER", "MEMBER", "COLLABORATOR"]'), github.event.pull_request.author_association) && '--maintainer' || '' }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # A submitter's entry is judged by the code that is on main, and not by their copy of it.
      - name: Install the verifier
        run: |
          if [ -n "$ROLE" ]; then trusted=HEAD; else trusted="$BASE"; fi
          git worktree add --detach "$RUNNER_TEMP/verifier" "$trusted"
          pip install -c "$RUNNER_TEMP/verifier/constraints.txt" "$RUNNER_TEMP/verifier"
      - name: Verify the entries
        run: python "$RUNNER_TEMP/verifier/scripts/check_pull_request.py" "$BASE" --seed "$RANDOM$RANDOM" $ROLE

  build:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -c constraints.txt .
      - run: mgenvs verify leaderboards/results --no-rerun
      - run: mgenvs leaderboard --out site
      - uses: actions/upload-pages-artifact@v3
        with:
          path: site

  publish:
    needs: build
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4
