# A deploy that waits for breakoutd's verdict. The runner needs the `breakoutd` command, and must reach the service.
name: deploy
on: workflow_dispatch
jobs:
  deploy:
    runs-on: self-hosted
    steps:
      - uses: actions/checkout@v4
      - name: Note the time
        run: echo "SINCE=$(date +%s)" >> "$GITHUB_ENV"
      - name: Deploy
        run: ./deploy.sh # Yours.
      - name: Check
        id: check
        env:
          URL: ${{ vars.BREAKOUTD_URL }}
          BREAKOUTD_READ_TOKEN: ${{ secrets.BREAKOUTD_READ_TOKEN }}
        run: |
          status=0
          breakoutd check --url "$URL" --label service=api --since "$SINCE" --wait 20m || status=$?
          echo "status=$status" >> "$GITHUB_OUTPUT"
          exit "$status"
      - name: Roll back
        if: failure() && steps.check.outputs.status == '1' # Not for 3, pending, or 2, an error.
        run: ./roll-back.sh # Yours.
