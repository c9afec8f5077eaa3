from batchline.flows.cli import main

if __name__ == "__main__":
    main()
